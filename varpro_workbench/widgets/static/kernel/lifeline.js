// Says so when the kernel has ended or is out of reach, since the panel would look alive.
import { primaryButton } from "../controls/controls.js";
import { h } from "../controls/dom.js";

const ENDED = ["restarting", "autorestarting", "terminating", "dead"];
const PATIENCE_MS = 2000; // a connection often drops for a moment

function wayOn(autosave) {
  const inApp = Boolean(document.body.dataset.voila);
  const step = inApp ? "Reload this page" : "Run the notebook again, up to this cell";
  if (autosave?.state === "saved") return `Your work is saved. ${step}, and go on with it.`;
  if (autosave?.state === "saving")
    return `Your work is saved, except perhaps its last seconds. ${step}, and go on with it.`;
  const lost = { off: "Autosave was off. ", failed: "Autosave had failed. " }[autosave?.state];
  return `${lost ?? ""}${step}, for a new workbench.`;
}

/** Lies over the panel, which takes no more input. Gives a function that takes it away. */
function cover(client, title, words, action = null) {
  const under = [...client.root.children];
  const box = h("div.dialog.column", { role: "alert" }, h("h2", title), h("p", words), action);
  const shade = client.root.appendChild(h("div.shade.cover.ended", box));
  for (const each of under) each.inert = true;
  return () => {
    shade.remove();
    for (const each of under) each.inert = false;
  };
}

/** Gives a function that ends the watch. */
export function watchKernel(client) {
  let [uncover, timer] = [null, null];
  const clear = () => {
    clearTimeout(timer);
    uncover?.();
    [uncover, timer] = [null, null];
  };
  const reload = () =>
    document.body.dataset.voila &&
    h(
      "div.bar",
      primaryButton("Reload", () => location.reload()),
    );
  client.ongone = () => {
    clear();
    for (const state of client.root.querySelectorAll(".vw-state")) state.textContent = "No kernel";
    for (const dot of client.root.querySelectorAll(".vw-dot")) dot.dataset.tone = "bad";
    cover(client, "The kernel has ended", wayOn(client.parts.frame?.autosave), reload());
  };
  const lose = () => client.lose();
  const onstatus = (_, status) => ENDED.includes(status) && lose();
  // Of a kernel that is ended from elsewhere, the server tells nothing.
  const onmessage = (_, { header, parent_header: parent }) =>
    (header.msg_type === "shutdown_reply" || parent?.msg_type === "shutdown_request") && lose();
  const onconnection = (_, status) => {
    if (client.gone) return;
    if (status === "disconnected") return lose();
    if (status === "connected") return clear();
    timer ??= setTimeout(() => {
      const words = `The panel goes on when the connection is back. If it stays away: ${wayOn(client.parts.frame?.autosave)}`;
      uncover = cover(client, "No connection to the kernel", words, reload());
    }, PATIENCE_MS);
  };
  // Jupyter's own front ends have this. In others, the first request that fails tells.
  const kernel = client.model.widget_manager?.kernel;
  const signals = [
    [kernel?.statusChanged, onstatus],
    [kernel?.connectionStatusChanged, onconnection],
    [kernel?.iopubMessage, onmessage],
    [kernel?.disposed, lose],
  ];
  for (const [signal, slot] of signals) signal?.connect(slot);
  client.model.on("comm:close", lose);
  return () => {
    clear();
    for (const [signal, slot] of signals) signal?.disconnect(slot);
    client.model.off("comm:close", lose);
  };
}
