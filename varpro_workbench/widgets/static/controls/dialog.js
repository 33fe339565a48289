// Dialogs: the frame of one, and the one that shows code.
import { header, iconButton } from "./controls.js";
import { h } from "./dom.js";

/** It lies over the workbench alone, and the notebook stays in reach. Gives a function that closes it. */
export function showDialog(client, title, content, buttons = [], onclose = () => {}) {
  const opener = document.activeElement;
  const close = () => {
    shade.remove();
    opener?.focus({ preventScroll: true });
  };
  const dismiss = () => {
    close();
    onclose();
  };
  client.root.querySelector(".vw-shade")?.remove();
  buttons.at(-1)?.classList.add("vw-primary");
  const dialog = h(
    "div.dialog.column",
    { role: "dialog", "aria-label": title, tabindex: -1 },
    header(h("h2", title), iconButton("close", "Close", dismiss)),
    h("div.scroll.column", content),
    buttons.length > 0 && h("div.bar", h("span.spring"), buttons),
  );
  const onkeydown = ({ key }) => key === "Escape" && dismiss();
  const shade = h("div.shade.cover", { onkeydown }, dialog);
  client.root.append(shade);
  (dialog.querySelector("input[type=text], textarea") ?? dialog).focus({ preventScroll: true });
  return close;
}

export async function copyAs(client, command, title, keys) {
  const text = await client.run(command, keys);
  if (!text) return;
  const own = { readonly: true, spellcheck: "false", "aria-label": title, rows: 18 };
  const area = h("textarea.box.code", own, text);
  const note = h("p.faint", { role: "status" });
  showDialog(client, title, [note, area]);
  area.setSelectionRange(0, text.length, "backward");
  try {
    await navigator.clipboard.writeText(text);
    note.append("Copied.");
  } catch {
    note.append("Press Ctrl+C or ⌘C to copy.");
  }
  if (text.includes("workbench_data")) note.append(" Its data are in the folder workbench_data.");
}
