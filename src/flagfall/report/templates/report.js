"use strict";

// Every name reaches the page through textContent, so that it can never be read as markup.
function element(tag, className, text) {
  const node = document.createElement(tag);
  node.className = className;
  node.textContent = text ?? "";
  return node;
}

function format(value, signed) {
  if (value === null) return "no result";
  const size = Math.abs(value);
  const digits = size >= 100 ? 0 : size >= (signed ? 1 : 10) ? 1 : 2;
  const text = size.toLocaleString("en-GB", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return (Number(size.toFixed(digits)) === 0 ? "" : value < 0 ? "−" : signed ? "+" : "") + text;
}

const clock = (hour) => `${String(hour % 24).padStart(2, "0")}:00`;

function animateMap(root) {
  const { zones, layers, noResult } = JSON.parse(root.querySelector("script").textContent);
  const part = (name) => root.querySelector(`[data-part="${name}"]`);
  const menus = [...root.querySelectorAll("select")];
  const shapes = [...part("shapes").children];
  const slider = part("hour");
  let layer, view, hour = null, picked = -1;

  // Each menu offers only what exists under the menus before it.
  function chooseLayer() {
    let candidates = layers;
    menus.forEach((menu, index) => {
      const options = [...new Set(candidates.map((candidate) => candidate.choice[index]))];
      const chosen = options.includes(menu.value) ? menu.value : options[0];
      menu.replaceChildren(...options.map((option) => new Option(option, option, false, option === chosen)));
      candidates = candidates.filter((candidate) => candidate.choice[index] === chosen);
    });
    layer = candidates[0];
    slider.max = layer.views.length - 1;
    slider.disabled = layer.views.length < 2;
    slider.value = Math.max(0, layer.views.findIndex((candidate) => candidate.hour === hour));
    draw();
  }

  function draw() {
    view = layer.views[slider.value];
    hour = view.hour;
    const classes = hour === null ? layer.whole : layer.hourly;
    const colour = (value) =>
      value === null ? noResult : classes.colours[classes.breaks.filter((cut) => cut <= value).length];
    const swatch = (fill) => Object.assign(element("i", "swatch"), { style: `background:${fill}` });
    const when = hour === null ? "All hours" : `${clock(hour)} to ${clock(hour + 1)}`;
    part("when").textContent = when;
    slider.setAttribute("aria-valuetext", when);
    part("unit").textContent = layer.unit;
    part("reading").textContent = layer.reading;
    shapes.forEach((shape, zone) => shape.setAttribute("fill", colour(view.values[zone])));

    const keys = classes.labels.map((label, index) => [classes.colours[index], label]);
    if (view.values.includes(null)) keys.push([noResult, "no result"]);
    part("legend").replaceChildren(...keys.map(([fill, label]) => {
      const key = element("li", "", label);
      key.prepend(swatch(fill));
      return key;
    }));

    const ranked = zones.map((_, zone) => zone).filter((zone) => view.values[zone] !== null);
    ranked.sort((a, b) => view.values[b] - view.values[a]);
    part("ranking").replaceChildren(...ranked.map((zone) => {
      const row = element("li", "");
      const value = view.values[zone];
      row.dataset.zone = zone;
      row.append(swatch(colour(value)), element("span", "", zones[zone]), element("b", "", format(value, layer.change)));
      return row;
    }));
    pick(picked);
  }

  function pick(zone) {
    picked = zone;
    part("outline").setAttribute("href", zone < 0 ? "#none" : shapes[zone].getAttribute("href"));
    for (const row of part("ranking").children) row.classList.toggle("picked", Number(row.dataset.zone) === zone);
    part("readout").textContent =
      zone < 0 ? "Point at a zone, or tap it, for its value." : `${zones[zone]}: ${format(view.values[zone], layer.change)}`;
  }

  for (const menu of menus) menu.addEventListener("change", chooseLayer);
  slider.addEventListener("input", draw);
  root.addEventListener("pointerover", (event) => {
    const target = event.target.closest("[data-zone]");
    if (target) pick(Number(target.dataset.zone));
  });
  chooseLayer();
  root.classList.add("live");
}

function followReading() {
  const links = new Map([...document.querySelectorAll("nav a")].map((link) => [link.hash.slice(1), link]));
  const observer = new IntersectionObserver((entries) => {
    for (const entry of entries) links.get(entry.target.id).classList.toggle("current", entry.isIntersecting);
  }, { rootMargin: "-20% 0px -79% 0px" });
  for (const section of document.querySelectorAll("main > section")) observer.observe(section);
}

function unfoldForPrint() {
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    for (const details of folded) details.open = true;
  });
  addEventListener("afterprint", () => {
    for (const details of folded) details.open = false;
  });
}

document.querySelectorAll(".map").forEach(animateMap);
followReading();
unfoldForPrint();
