// What the FLIM view adds: a slider, an outline drawn by hand, and the offer of a measured response.
import { menuButton } from "../../widgets/static/controls/controls.js";
import { followDrag, h, svg } from "../../widgets/static/controls/dom.js";
import { notice } from "../../widgets/static/controls/notice.js";
import { controlKinds, drags, notices } from "../../widgets/static/registry.js";
import { chooseFiles } from "../../widgets/static/shell/opening.js";

const CORNER_PIXELS = 4;

// The number follows the thumb, and `choose` gets it on release.
controlKinds.slider = ({ label }, choose) => {
  const input = h("input", { type: "range", min: 0, step: 1, "aria-label": label });
  const number = h("output");
  let held = false;
  input.addEventListener("input", () => {
    [held, number.textContent] = [true, `≥ ${input.value}`];
  });
  input.addEventListener("change", async () => {
    await choose(input.valueAsNumber);
    held = false;
  });
  const update = ({ value, most }) => {
    input.max = most;
    if (held) return;
    input.value = value;
    number.textContent = `≥ ${value}`;
  };
  return { element: h("label.threshold.option", { title: label }, input, number), update };
};

drags.outline = {
  tools: {
    zoom: "Drag to zoom, and double-click to see all. Click a pixel for its decay.",
    region: "Draw round a region for its decay and its histogram",
    add: "Draw a further region. Download has their lifetimes, and a mask of them.",
    keep: "Draw round the pixels to fit",
  },
  mark(axes, down, done) {
    const line = svg("polygon");
    const sheet = svg("svg.outline.cover", line);
    const [origin, corners] = [axes.canvas.getBoundingClientRect(), []];
    const moved = (now) => {
      const [[x, y], last] = [axes.pixel(now), corners.at(-1)];
      if (last && Math.hypot(x - last[0], y - last[1]) < CORNER_PIXELS) return;
      corners.push([x, y]);
      const points = corners.map(([x, y]) => `${x - origin.left},${y - origin.top}`);
      line.setAttribute("points", points.join(" "));
    };
    axes.canvas.after(sheet);
    moved(down);
    followDrag("mouse", moved, () => {
      sheet.remove();
      if (corners.length >= 3) done({ corners: corners.map(([x, y]) => [axes.x(x), axes.y(y)]) });
    });
  },
};

drags.phasor_outline = {
  tools: {
    zoom: "Drag to zoom, and double-click to see all",
    region: "Draw round a cloud, to see its pixels in the image and their decay",
    add: drags.outline.tools.add,
  },
  mark: drags.outline.mark,
};

notices.push((client) => {
  const use = (paths) => client.run("image_response", { paths });
  const strip = notice(menuButton("Measured response", () => chooseFiles(client, use)));
  client.watch("frame", null, (frame) => strip.say(frame.stand_in));
  return strip;
});
