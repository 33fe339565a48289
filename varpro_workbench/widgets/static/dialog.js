// Dialogs: the frame of one, and those that show code or set autosave.
import { button, faultLine, iconButton } from "./controls.js";
import { h } from "./dom.js";

/** It lies over the workbench alone, and the notebook stays in reach. Gives a function that closes it. */
export function showDialog(client, title, content, buttons = [], onclose = () => {}) {
  const opener = document.activeElement;
  const close = () => {
    shade.remove();
    opener?.focus({ preventScroll: true });
  };
  const dismiss = () => (close(), onclose());
  client.root.querySelector(".vw-shade")?.remove();
  buttons.at(-1)?.classList.add("vw-primary");
  const head = h(
    "header",
    {},
    h("h2", {}, title),
    h("span.spring"),
    iconButton("close", "Close", dismiss),
  );
  const foot = buttons.length > 0 && h("div.bar", {}, h("span.spring"), buttons);
  const dialog = h(
    "div.dialog",
    { role: "dialog", "aria-label": title, tabindex: -1 },
    head,
    h("div.scroll", {}, content),
    foot,
  );
  const shade = h(
    "div.shade",
    { onkeydown: (event) => event.key === "Escape" && dismiss() },
    dialog,
  );
  client.root.append(shade);
  (dialog.querySelector("input[type=text], textarea") ?? dialog).focus({ preventScroll: true });
  return close;
}

/** Runs a request that has no field of its own. A long wait shows, and so does a refusal. */
export async function reported(client, asked) {
  const bar = client.root.appendChild(h("div.waiting"));
  const { value, faults } = await asked.finally(() => bar.remove());
  const detail = faults?.map((fault) => fault.text ?? fault.message).join("\n") ?? "";
  client.root.dispatchEvent(new CustomEvent("failure", { detail }));
  return value;
}

export async function copyAs(client, command, title) {
  const text = await reported(client, client.ask(command));
  if (!text) return;
  const area = h(
    "textarea.box.code",
    { readonly: true, spellcheck: "false", "aria-label": title, rows: 18 },
    text,
  );
  const note = h("p.about", { role: "status" });
  showDialog(client, title, [note, area]);
  area.setSelectionRange(0, text.length, "backward");
  const files = text.includes("workbench_data")
    ? " Its data are in the folder workbench_data."
    : "";
  try {
    await navigator.clipboard.writeText(text);
    note.textContent = `Copied.${files}`;
  } catch {
    note.textContent = `Press Ctrl+C or ⌘C to copy.${files}`;
  }
}

export function askAutosave(client, current) {
  const fault = faultLine();
  const box = h("input.box", {
    type: "text",
    value: current ?? "workbench.nc",
    "aria-label": "File",
  });
  const set = async (path) => (await fault.watch(client.ask("autosave", { path }))) && close();
  const about =
    "The state and every fit are written to this file, beside the notebook, after each change. Open it to go on. A table of GC/MS compounds is not: export that.";
  const buttons = [
    current && button("Turn off", () => set(null)),
    button("Save there", () => set(box.value)),
  ];
  const close = showDialog(
    client,
    "Autosave",
    [h("p.about", {}, about), box, fault],
    buttons.filter(Boolean),
  );
}
