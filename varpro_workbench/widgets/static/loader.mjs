// All of a panel that a saved notebook holds. It asks the kernel for the scripts and the styles.

function render({ model, el }) {
  const page = Math.random().toString(36).slice(2);
  let ended = false;
  let end = null;

  async function received({ page: wanted, script, styles }) {
    if (wanted !== page) return;
    model.off("msg:custom", received);
    const sheet = document.getElementById("vw-styles") ?? document.createElement("style");
    if (sheet.textContent !== styles)
      Object.assign(sheet, { id: "vw-styles", textContent: styles });
    if (!sheet.isConnected) document.head.append(sheet);
    const url = URL.createObjectURL(new Blob([script], { type: "text/javascript" }));
    const panel = await import(url);
    URL.revokeObjectURL(url);
    el.replaceChildren();
    if (!ended) end = panel.default(model, el);
  }

  el.textContent =
    "The workbench is waiting for its kernel. If none is running, run this cell again.";
  model.on("msg:custom", received);
  model.send({ page, load: true });
  return () => {
    ended = true;
    end?.();
  };
}

export default { render };
