// The strips under the toolbar.
import { button } from "../controls/controls.js";
import { notice } from "../controls/notice.js";
import { askHowToRead } from "./opening.js";

/** Why a fit or a search ended early. */
export function failureNotice(client) {
  const strip = notice(null, "alert");
  client.watch("status", null, (status) => strip.say(status.failure));
  return strip;
}

/** What was assumed in reading the data. */
export function readingNotice(client) {
  const change = button("Change…", () => askHowToRead(client));
  const strip = notice(change);
  client.watch("frame", null, (frame) => {
    change.hidden = !frame.file;
    strip.say(frame.assumed ? `${frame.dataset}: ${frame.assumed}` : "");
  });
  return strip;
}

/** What an edit dropped or moved, or what was assumed for the model. */
export function modelNotice(client) {
  const strip = notice();
  client.watch("status", null, ({ notices = [] }) =>
    strip.say(notices.join("\n").replaceAll("`", "")),
  );
  return strip;
}
