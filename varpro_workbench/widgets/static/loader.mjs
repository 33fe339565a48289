// All of a panel that a saved notebook holds. It asks the kernel for the scripts and the styles.

/**
 * Imports each source as a module, and gives what they export by path. No server has these files,
 * so each gets a blob's URL, and its imports are pointed at those of the others.
 */
async function importAll(sources) {
  const urls = {};
  function urlOf(path) {
    const pointed = (_, to) => `from "${urlOf(new URL(to, `file://${path}`).pathname)}";`;
    if (!urls[path]) {
      const text = sources[path].replace(/from "(\.[^"]+)";$/gm, pointed);
      const named = [text, `\n//# sourceURL=varpro-workbench://${path}`];
      urls[path] = URL.createObjectURL(new Blob(named, { type: "text/javascript" }));
    }
    return urls[path];
  }
  const modules = {};
  for (const path of Object.keys(sources)) modules[path] = await import(urlOf(path));
  for (const url of Object.values(urls)) URL.revokeObjectURL(url);
  return modules;
}

function render({ model, el }) {
  const page = Math.random().toString(36).slice(2);
  const removal = new AbortController();

  async function received({ page: wanted, scripts, styles }) {
    if (wanted !== page) return;
    model.off("msg:custom", received);
    const sheet = document.getElementById("vw-styles") ?? document.createElement("style");
    if (sheet.textContent !== styles)
      Object.assign(sheet, { id: "vw-styles", textContent: styles });
    if (!sheet.isConnected) document.head.append(sheet);
    const { mount } = (await importAll(scripts))["/widgets/static/workbench.js"];
    if (!removal.signal.aborted) removal.signal.onabort = mount(model, el);
  }

  el.textContent =
    "The workbench is waiting for its kernel. If none is running, run this cell again.";
  model.on("msg:custom", received);
  model.send({ page, load: true });
  return () => removal.abort();
}

export default { render };
