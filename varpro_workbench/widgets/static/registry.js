// What the fields add to the page. A field's script makes its entries as it is loaded.

/** Cards that are no plots, by the name of their part: `(client) => element`. */
export const blocks = {};

/** Kinds of control above a plot: `(control, choose) => ({element, update})`. */
export const controlKinds = {};

/** What a drag on a plot does, by the name of its command. See `plots/pointer.js`. */
export const drags = {};

/** Work that does not start from one open file, for the first page and Open: `{title, about, open(client)}`. */
export const workflows = [];

/** Strips under the toolbar: `(client) => element`. */
export const notices = [];
