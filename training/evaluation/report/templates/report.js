"use strict";
// Names come from users, so they only ever become text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const state = { level: Math.min(1, data.levels.length - 1), scene: 0, view: "crop", score: data.scores[0][0] };
const DASHES = ["", "7 4", "1.5 4", "10 3 2 3", "3 3", "14 5"];
const SVG_TAGS = ["svg", "g", "line", "polyline", "circle", "text", "title"];
const byId = (id) => document.getElementById(id);
const short = (value) => (value == null ? "–" : String(Number(value.toPrecision(4))));
const figure = (value) => (value == null ? "–" : value.toFixed(value < 0.5 ? 4 : 2));

function make(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function name(entry) {
  const dot = make("i", { style: `background: ${entry.colour}` });
  return make("span", { class: "name" }, dot, make("b", {}, entry.camera), ` ${entry.method}`);
}

function stroke(line) {
  const dashes = DASHES[(line.style ?? 0) % DASHES.length];
  return { fill: "none", stroke: line.colour, "stroke-width": 2, "stroke-linecap": "round", "stroke-dasharray": dashes };
}

// Round ticks that enclose the values.
function ticks(values, logarithmic) {
  const low = Math.min(...values), high = Math.max(...values, low + 1e-6);
  if (logarithmic) {
    const all = [], marks = high / low > 300 ? [1] : [1, 2, 5];
    for (let power = Math.floor(Math.log10(low)); power <= Math.ceil(Math.log10(high)); power++)
      all.push(...marks.map((mark) => mark * 10 ** power));
    return all.filter((_, at) => !(all[at + 1] <= low) && !(all[at - 1] >= high));
  }
  const rough = (high - low) / 6, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((mark) => mark * decade >= rough);
  const first = Math.floor(low / step + 1e-9);
  return Array.from({ length: Math.ceil(high / step - 1e-9) - first + 1 }, (_, at) => (first + at) * step);
}

function plot(id, series, { label, xTicks, logX = false, logY = false, dots = false }) {
  const box = byId(id);
  if (!box) return;
  const known = ([, y]) => y != null && (!logY || y > 0);
  const lines = series.map((line) => ({ ...line, points: (line.points ?? []).filter(known) }));
  const points = lines.flatMap((line) => line.points);
  if (!points.length) return box.replaceChildren(make("p", { class: "note" }, "Not measured: the chart clips in this light."));
  const xs = xTicks ?? ticks(points.map(([x]) => x)), ys = ticks(points.map(([, y]) => y), logY);
  const width = box.clientWidth, height = box.clientHeight;
  const scale = (marks, logarithmic, from, to) => {
    const warp = logarithmic ? Math.log : Number, low = warp(marks[0]), span = warp(marks.at(-1)) - low || 1;
    return (value) => from + ((warp(value) - low) / span) * (to - from);
  };
  const x = scale(xs, logX, 42, width - 18), y = scale(ys, logY, height - 42, 14);
  const text = (left, top, anchor, words) => make("text", { x: left, y: top, "text-anchor": anchor }, words);
  const svg = make("svg", { width, height, role: "img", "aria-label": label });
  for (const mark of ys)
    svg.append(make("line", { class: "grid", x1: 42, x2: width - 18, y1: y(mark), y2: y(mark) }), text(35, y(mark) + 4, "end", short(mark)));
  for (const mark of xs) svg.append(text(x(mark), height - 25, "middle", short(mark)));
  svg.append(text((width + 24) / 2, height - 8, "middle", label));
  for (const line of lines) {
    const path = line.points.map(([a, b]) => `${x(a)},${y(b)}`).join(" ");
    svg.append(make("polyline", { points: path, ...stroke(line) }, make("title", {}, line.label)));
    for (const [a, b] of dots ? line.points : [])
      svg.append(make("circle", { cx: x(a), cy: y(b), r: 3.5, fill: line.colour }, make("title", {}, `${line.label}: ${short(b)}`)));
  }
  box.replaceChildren(svg);
}

function drawPlots() {
  const lines = (points) => data.entries.map((entry) => ({ ...entry, label: `${entry.camera} ${entry.method}`, points: points(entry) }));
  const light = data.levels[state.level].illuminant, lit = (rows) => rows.filter((row) => row.illuminant === light);
  plot("quality", lines((entry) => lit(entry.summary).map((row) => [row.luminance, row[state.score]])), {
    label: `mean luminance${light ? ` under ${light}` : ""}, cd/m²`, xTicks: lit(data.levels).map((level) => level.luminance), logX: true, logY: !/_db|ssim/.test(state.score), dots: true,
  });
  for (const curve of ["mtf", "texture_mtf_luminance", "texture_mtf_colour", "noise_spectrum"])
    plot(curve, lines((entry) => entry.charts[state.level]?.[curve]), { label: "cycles a pixel", logY: curve === "noise_spectrum" });
  data.cameras.forEach((camera, number) => {
    const curves = Object.entries(camera.curves);
    const seen = camera.wavelengths_nm.filter((_, at) => curves.some(([, values]) => values[at] > 0.004));
    const shown = ([nm]) => nm >= seen[0] && nm <= seen.at(-1);
    const channels = curves.map(([label, values]) => ({
      label, colour: camera.inks[label], points: values.map((value, at) => [camera.wavelengths_nm[at], value]).filter(shown),
    }));
    plot(`curves-${number}`, channels, { label: "quantum efficiency against wavelength, nm" });
  });
}

function drawCrops() {
  const scene = data.scenes[state.scene], [left, top, right, bottom] = scene.box.map((share) => 100 * share);
  const card = (picture, kind, ...caption) => make("figure", { class: `card ${kind}` }, picture, make("figcaption", {}, ...caption));
  const crop = (src) => make("div", { class: "window" }, make("img", { src, alt: "" }));
  const outline = make("i", { style: `inset: ${top}% ${100 - right}% ${100 - bottom}% ${left}%` });
  const whole = card(make("div", { class: "whole" }, make("img", { src: scene.whole, alt: "" }), outline), "", "Scene");
  const ideal = () => card(crop(scene.crop), "", "Ideal");
  const results = data.entries.map((entry) => {
    const shown = entry.crops[state.level][state.scene];
    return card(crop(shown[state.view] ?? shown.crop), shown[state.view] ? "" : "faded", name(entry), figure(shown.score));
  });
  // Where they fit, each camera has a row that starts with the ideal.
  const grid = byId("crops"), each = data.entries.length / data.cameras.length;
  const most = Math.max(2, Math.floor(grid.clientWidth / 170));
  const even = data.cameras.every((camera) => data.entries.filter((entry) => entry.camera === camera.name).length === each);
  const inRows = even && each > 1 && each < most && data.cameras.length > 1;
  grid.style.setProperty("--columns", inRows ? each + 1 : Math.min(most, results.length + 2));
  grid.style.maxWidth = inRows ? `${300 * (each + 1)}px` : "";
  const rows = results.flatMap((result, at) => (at % each ? [result] : [at === each ? whole : ideal(), result]));
  grid.replaceChildren(...(inRows ? rows : [whole, ideal(), ...results]));
  for (const view of ["crop", "errors", "classes"]) byId(`view-${view}`).hidden = view !== state.view;
}

function drawWorst() {
  const cards = data.entries.map((entry) => {
    const row = entry.summary[state.level];
    const strip = entry.worst[state.level].map((src) => make("img", { src, alt: "" }));
    const note = make("p", { class: "note" }, `${row.worst_scene}: ${figure(row.worst)}`);
    return make("div", { class: "card" }, name(entry), note, make("div", { class: "strip" }, ...strip));
  });
  byId("worst").replaceChildren(...cards);
}

function draw() {
  for (const part of document.querySelectorAll("[data-level]")) part.hidden = Number(part.dataset.level) !== state.level;
  drawCrops();
  drawWorst();
  drawPlots();
}

// Fill a select, or a group of buttons, that sets one key of the state.
function offer(key, choices) {
  const control = byId(key);
  if (!control) return;
  const choose = (at) => {
    state[key] = choices[at][0];
    draw();
  };
  if (control.tagName === "SELECT") {
    control.append(...choices.map(([, label]) => make("option", {}, label)));
    control.onchange = () => choose(control.selectedIndex);
    return;
  }
  const buttons = choices.map(([value, label]) => make("button", { "aria-pressed": value === state[key] }, label));
  buttons.forEach((button, at) => {
    button.onclick = () => {
      for (const other of buttons) other.setAttribute("aria-pressed", other === button);
      choose(at);
    };
  });
  control.append(...buttons);
}

offer("level", data.levels.map((level, at) => [at, [short(level.luminance), level.illuminant].filter(Boolean).join(", ")]));
offer("scene", data.scenes.map((scene, at) => [at, scene.name]));
offer("view", [["crop", "Picture"], ["errors", "Errors"], ["classes", "Classes"]]);
offer("score", data.scores);
for (const legend of document.querySelectorAll(".legend"))
  for (const entry of data.entries) {
    const sample = make("svg", { width: 26, height: 8 }, make("line", { x1: 1, x2: 25, y1: 4, y2: 4, ...stroke(entry) }));
    legend.append(make("span", {}, sample, `${entry.camera} ${entry.method}`));
  }
byId("zoom").oninput = (event) => byId("crops").style.setProperty("--zoom", event.target.value);
byId("crops").onpointermove = byId("crops").onpointerdown = (event) => {
  const frame = event.target.closest(".window")?.getBoundingClientRect();
  if (!frame) return;
  byId("crops").style.setProperty("--x", `${(100 * (event.clientX - frame.left)) / frame.width}%`);
  byId("crops").style.setProperty("--y", `${(100 * (event.clientY - frame.top)) / frame.height}%`);
};
addEventListener("resize", draw);
draw();
