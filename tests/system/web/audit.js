// The body of a function that the browser runs. It returns a line for each way in which the page,
// as it is now laid out, is hard to read.

const MIN_TEXT_PIXELS = 11;
const faults = [];
const all = (selector) => [...document.querySelectorAll(selector)];
const boxOf = (element) => element.getBoundingClientRect();
const nameOf = (element) => element.closest("a, g").textContent;
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const within = (a, b) => a.left >= b.left - 1 && a.right <= b.right + 1 && a.top >= b.top - 1 && a.bottom <= b.bottom + 1;

const shapes = all("#drawing rect").map((element) => ({ element, box: boxOf(element) }));
for (const [index, one] of shapes.entries()) {
  for (const other of shapes.slice(0, index).filter(({ box }) => overlap(box, one.box))) {
    faults.push(`${nameOf(one.element)} covers ${nameOf(other.element)}`);
  }
}
for (const text of all("#drawing text")) {
  const outline = text.parentElement.querySelector("rect:not(.dot)");
  if (!within(boxOf(text), boxOf(outline))) faults.push(`${text.textContent} does not fit its box`);
}
for (const element of all("body *")) {
  const hasText = [...element.childNodes].some((node) => node.nodeType === Node.TEXT_NODE && node.data.trim());
  if (!hasText || boxOf(element).width === 0) continue;
  const scale = element.getScreenCTM?.().a ?? 1;
  const pixels = parseFloat(getComputedStyle(element).fontSize) * scale;
  if (pixels < MIN_TEXT_PIXELS) faults.push(`${element.textContent} is ${pixels} px high`);
}
const { scrollWidth, clientWidth } = document.documentElement;
if (scrollWidth > clientWidth) faults.push("the page is wider than the window");

// Each argument is a selector, whose elements must be in the window and not clipped by their card.
for (const selector of arguments) {
  if (all(selector).length === 0) faults.push(`there is no ${selector}`);
  for (const element of all(selector)) {
    const frames = [new DOMRect(0, 0, innerWidth, innerHeight), boxOf(element.closest("#topology, #lsps, #states, body"))];
    if (!frames.every((frame) => within(boxOf(element), frame))) faults.push(`${selector} is out of view`);
  }
}
return faults;
