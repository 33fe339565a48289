// Small functions that need no page.

export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

export function randomId() {
  return Math.random().toString(36).slice(2);
}

export function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Gives a function that tells whether a plain value differs from the one that it got last. */
export function changeDetector(first) {
  let known = JSON.stringify(first);
  return (value) => {
    const before = known;
    known = JSON.stringify(value);
    return known !== before;
  };
}
