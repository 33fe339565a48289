// A strip of words under the toolbar.
import { iconButton } from "./controls.js";
import { h } from "./dom.js";

/** A strip that can be dismissed. The same words are not shown again unless they are `fresh`. */
export function notice(action = null, role = "note") {
  const words = h("span.spring");
  const dismiss = iconButton("close", "Dismiss", () => strip.toggleAttribute("hidden", true));
  const strip = h("div.notice.bar", { role, hidden: true }, words, action, dismiss);
  strip.say = (text, fresh = false) => {
    if (fresh || text !== words.textContent) strip.hidden = !text;
    words.textContent = text;
  };
  return strip;
}
