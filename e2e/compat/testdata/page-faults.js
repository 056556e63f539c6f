// Runs in the page, and lists what would make it hard to use.

const faults = [];
const root = document.documentElement;
if (root.scrollWidth > root.clientWidth) faults.push(`the page is ${root.scrollWidth}px wide in ${root.clientWidth}px`);

const channels = (colour) => colour.match(/[\d.]+/g).map(Number);

function background(element) {
  const colour = channels(getComputedStyle(element).backgroundColor);
  return colour[3] === 0 ? background(element.parentElement) : colour;
}

// https://www.w3.org/TR/WCAG22/#dfn-relative-luminance
function luminance(colour) {
  const [red, green, blue] = colour.map((value) => (value <= 10 ? value / 3294.6 : ((value / 255 + 0.055) / 1.055) ** 2.4));
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}

for (const element of document.body.querySelectorAll(":not(svg *)")) {
  if (!element.checkVisibility()) continue;
  const name = `<${element.localName}> ${element.textContent.slice(0, 30)}`;
  const box = element.getBoundingClientRect();
  if (box.left < 0 || box.right > root.clientWidth + 1) faults.push(`${name} runs off the screen`);
  if (element.matches("input, select") && element.labels.length === 0) faults.push(`${name} has no label`);
  if (element.matches("main button, dialog button, .choice, a.row, nav a") && matchMedia("(pointer: coarse)").matches && box.height < 44) {
    faults.push(`${name} is ${box.height}px tall under a thumb`);
  }
  if ([...element.childNodes].some((node) => node instanceof Text && node.data.trim())) {
    const [dark, light] = [channels(getComputedStyle(element).color), background(element)].map(luminance).sort((a, b) => a - b);
    const contrast = (light + 0.05) / (dark + 0.05);
    if (contrast < 4.5) faults.push(`${name} has a contrast of ${contrast.toFixed(1)}`);
  }
}
