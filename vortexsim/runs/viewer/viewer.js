// Draws the scenes that scenes.py packed, and keeps the slider, the vortices and the curves in step.
"use strict";

// The colours of the printed figures.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"];
const [BLUE, RED] = COLOURS;
const ATTACHED = "#8C8C8C", STALLED = "#E8501E";
// About this many lines of a sheet's mesh are drawn each way.
const MESH_LINES = 14;
// No side of the box is shorter than this share of its longest. All axes have one scale.
const THINNEST_SIDE = 0.25;
// The box follows the vortices from the start if they travel this many times their own size.
const TRAVELS = 2.5;
const PLAY_MILLISECONDS = 80;
const AXES = ["x", "y", "z"];
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#222" };
// Plotly's logo and its button for sharing lead to the network.
const OPTIONS = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "resetCameraLastSave3d"]],
};

const element = (id) => document.getElementById(id);
const [view, slider, follow, play] = ["vortices", "slider", "follow", "play"].map(element);

// Reading the data.

function unpacked(text) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = characters.charCodeAt(k);
  return new Float32Array(bytes.buffer);
}

const shapesOf = (scene) => [...scene.lines, ...scene.sheets, ...scene.blades];

/** The least and the greatest of every `stride`th finite value of some arrays, from `first`. */
function extremes(arrays, first = 0, stride = 1) {
  let low = Infinity, high = -Infinity;
  for (const values of arrays) {
    for (let k = first; k < values.length; k += stride) {
      if (!Number.isFinite(values[k])) continue;
      low = Math.min(low, values[k]);
      high = Math.max(high, values[k]);
    }
  }
  return [low, high];
}

const { times, places, curves, origin, uniformAxis } = JSON.parse(element("diagnostics").textContent);
const scenes = JSON.parse(element("scenes").textContent);
for (const scene of scenes) {
  for (const shape of shapesOf(scene)) shape.points = unpacked(shape.points);
  for (const sheet of scene.sheets) sheet.jump = unpacked(sheet.jump);
  const points = shapesOf(scene).map((shape) => shape.points);
  scene.box = AXES.map((_, axis) => extremes(points, axis, 3));
}

// Reconnection may have removed every filament of a scene, which then has no box.
const boxes = scenes.filter((scene) => shapesOf(scene).length).map((scene) => scene.box);
const wholeBox = AXES.map((_, axis) => extremes(boxes.map((box) => box[axis])));
const wholeSides = wholeBox.map(([low, high]) => high - low);
const widestSides = AXES.map((_, axis) => Math.max(...boxes.map((b) => b[axis][1] - b[axis][0])));
const jumpRange = extremes(scenes.flatMap((scene) => scene.sheets.map((sheet) => sheet.jump)));
const hasBothSigns = new Set(scenes[0].lines.map((line) => line.sign)).size > 1;

// Drawing the vortices.

const noPoints = () => ({ x: [], y: [], z: [] });

function addPoint(trace, points, index) {
  AXES.forEach((name, axis) => trace[name].push(points[3 * index + axis]));
}

/** Adds a line through `count` points, `stride` apart, and the gap that parts it from the next. */
function addLine(trace, points, first, count, stride = 1) {
  for (let k = 0; k < count; k++) addPoint(trace, points, first + k * stride);
  for (const name of AXES) trace[name].push(null);
}

/** Adds a grid of points to a mesh, with two triangles to a cell. */
function addGrid(mesh, points, columns) {
  const first = mesh.x.length, count = points.length / 3;
  for (let k = 0; k < count; k++) addPoint(mesh, points, k);
  for (let k = 0; k < count - columns; k++) {
    if (k % columns === columns - 1) continue;
    const corner = first + k;
    mesh.i.push(corner, corner + 1);
    mesh.j.push(corner + 1, corner + columns + 1);
    mesh.k.push(corner + columns, corner + columns);
  }
}

function lineTrace(name, color, width) {
  const style = { mode: "lines", line: { color, width }, hoverinfo: "x+y+z" };
  return { type: "scatter3d", name, ...style, ...noPoints() };
}

function meshTrace(name, style) {
  const lighting = { ambient: 0.75, diffuse: 0.45, specular: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 };
  return { type: "mesh3d", name, hoverinfo: "x+y+z", lighting, i: [], j: [], k: [], ...noPoints(), ...style };
}

/** One trace for each colour: by the sign of Γ if there are both, and else by the number. */
function filamentTraces(lines) {
  const traces = COLOURS.map((colour) => lineTrace("filaments", colour, lines.length > 20 ? 4 : 8));
  for (const { points, sign, number } of lines) {
    const colour = hasBothSigns ? Number(sign < 0) : number % COLOURS.length;
    addLine(traces[colour], points, 0, points.length / 3);
  }
  return traces;
}

function someOf(count) {
  const drawn = Math.min(count, MESH_LINES);
  return Array.from({ length: drawn }, (_, k) => Math.round((k * (count - 1)) / (drawn - 1 || 1)));
}

/** A sheet of a plane flow is a curve. */
function planeSheetTrace({ points, jump }, scale) {
  const trace = lineTrace("sheet", Array.from(jump), 5);
  Object.assign(trace.line, scale);
  jump.forEach((_, k) => addPoint(trace, points, k));
  return trace;
}

/** The sheets, coloured by their potential jump, and some lines of their meshes. */
function sheetTraces(sheets) {
  const colorbar = { title: { text: "μ" }, len: 0.45, thickness: 12, x: 0, xanchor: "left", exponentformat: "power" };
  const [cmin, cmax] = jumpRange;
  const scale = { colorscale: "Viridis", cmin, cmax, colorbar };
  if (sheets[0]?.columns === 1) return sheets.map((sheet, k) => planeSheetTrace(sheet, { ...scale, showscale: !k }));
  // Several sheets, such as a rotor's, would hide each other and the blades.
  const opacity = sheets.length > 1 ? 0.35 : 0.85;
  const mesh = meshTrace("sheets", { intensity: [], ...scale, opacity });
  const grid = lineTrace("mesh", "rgba(30, 30, 30, 0.55)", 1.5);
  for (const { points, jump, columns } of sheets) {
    const rows = jump.length / columns;
    addGrid(mesh, points, columns);
    for (const value of jump) mesh.intensity.push(value);
    for (const row of someOf(rows)) addLine(grid, points, row * columns, columns);
    for (const column of someOf(columns)) addLine(grid, points, column, rows, columns);
  }
  return [mesh, grid];
}

/** A wing or a rotor's blades, with their stalled sections picked out. */
function bladeTraces(blades) {
  const mesh = meshTrace("blades", { facecolor: [], flatshading: true });
  const outline = lineTrace("outlines", "#111", 3);
  for (const { points, stalled } of blades) {
    const joints = stalled.length + 1;
    addGrid(mesh, points, joints);
    for (const flag of stalled) mesh.facecolor.push(...Array(2).fill(flag === "1" ? STALLED : ATTACHED));
    for (const edge of [0, joints]) addLine(outline, points, edge, joints);
    for (const tip of [0, joints - 1]) addLine(outline, points, tip, 2, joints);
  }
  return [mesh, outline];
}

function axisTitle(axis) {
  const shift = Number(origin[axis].toPrecision(15));
  return shift ? `${AXES[axis]} ${shift > 0 ? "−" : "+"} ${Math.abs(shift)}` : AXES[axis];
}

/** The box holds the whole run, or else it has a fixed size and is centred on this scene. */
function viewLayout(scene) {
  const follows = follow.checked && shapesOf(scene).length > 0;
  const needed = follows ? widestSides : wholeSides;
  const thinnest = (axis) => (axis === uniformAxis ? 0.001 : THINNEST_SIDE) * Math.max(...needed);
  const sides = needed.map((side, axis) => 1.06 * Math.max(side, thinnest(axis)));
  const diagonal = Math.hypot(...sides);
  // A change of time leaves the view where the user has turned it.
  const camera = view.layout?.scene.camera ?? firstCamera();
  const layout = { aspectmode: "manual", aspectratio: {}, dragmode: "orbit", camera };
  AXES.forEach((name, axis) => {
    const [low, high] = (follows ? scene.box : wholeBox)[axis];
    const range = [-1, 1].map((sign) => (low + high + sign * sides[axis]) / 2);
    const ticks = { nticks: sides[axis] > 0.4 * diagonal ? 6 : 4, exponentformat: "power" };
    layout[`${name}axis`] = { title: { text: axisTitle(axis) }, range, showspikes: false, zeroline: false, ...ticks };
    if (uniformAxis !== null) {
      // Seen face on, an axis has its title on top of its ticks. So the ticks name it.
      const named = { title: { text: "" }, tickprefix: `${axisTitle(axis)} = `, tickangle: 0, nticks: 5 };
      Object.assign(layout[`${name}axis`], named, { visible: axis !== uniformAxis });
    }
    layout.aspectratio[name] = (1.7 * sides[axis]) / diagonal;
  });
  return { scene: layout, font: FONT, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } };
}

/** y is up. A plane flow is seen face on, a wing's cells from above, and a pair's bend from the side. */
function firstCamera() {
  const vector = (x, y, z) => ({ x, y, z });
  if (uniformAxis !== null) {
    const eye = vector(...AXES.map((_, axis) => 2.5 * (axis === uniformAxis)));
    return { eye, up: uniformAxis === 1 ? vector(0, 0, -1) : vector(0, 1, 0) };
  }
  const eye = scenes[0].blades.length ? vector(-1.15, 1.05, 1.7) : vector(-1.75, 0.45, 1.45);
  // It looks a little below the middle, since the near corner and its labels lie lowest.
  return { eye, center: vector(0, -0.12, 0), up: vector(0, 1, 0) };
}

function drawVortices(scene) {
  const traces = [...filamentTraces(scene.lines), ...bladeTraces(scene.blades), ...sheetTraces(scene.sheets)];
  const drawn = traces.filter((trace) => trace.x.length);
  // With no trace at all, Plotly would put flat axes in the box's place.
  return Plotly.react(view, drawn.length ? drawn : traces.slice(0, 1), viewLayout(scene), OPTIONS);
}

// Drawing the diagnostics.

const shown = (value) => (value === null ? "none" : String(Number(value.toPrecision(5))));

const panels = [...document.querySelectorAll(".curve")].map((plot) => {
  const [choice, readout] = plot.previousElementSibling.children;
  return { plot, choice, readout };
});

function drawCurve({ plot, choice, readout }, place) {
  const values = curves[choice.selectedIndex][1];
  const line = { x: times, y: values, mode: "lines", line: { color: BLUE }, hoverinfo: "x+y" };
  const now = { x: [times[place]], y: [values[place]], mode: "markers", marker: { color: RED, size: 10 } };
  const axis = { showline: true, linecolor: "#222", ticks: "outside", automargin: true, exponentformat: "power" };
  const layout = {
    xaxis: { ...axis, title: { text: "t", standoff: 4 }, range: [times[0], times.at(-1)], zeroline: false },
    // An axis from 0 keeps the rounding of a conserved quantity from looking like a change.
    yaxis: { ...axis, rangemode: "tozero" },
    uirevision: choice.selectedIndex,
    font: FONT,
    showlegend: false,
    margin: { l: 55, r: 12, t: 6, b: 40 },
  };
  readout.textContent = shown(values[place]);
  const traces = [line, { ...now, cliponaxis: false, hoverinfo: "skip" }];
  return Plotly.react(plot, traces, layout, { ...OPTIONS, displayModeBar: false });
}

// The controls.

/** Draws the slider's frame. The body's `data-frame` says which frame is wholly on the screen. */
async function draw() {
  const index = slider.valueAsNumber, place = places[index];
  element("time").textContent = `t = ${shown(times[place])}`;
  await Promise.all([drawVortices(scenes[index]), ...panels.map((panel) => drawCurve(panel, place))]);
  document.body.dataset.frame = index;
}

let timer = null;

function pause() {
  clearTimeout(timer);
  timer = null;
  play.textContent = "Play";
}

/** Each frame waits for the one before, so that a slow machine plays slowly and skips none. */
async function playFrom(index) {
  slider.value = index;
  play.textContent = "Pause";
  await draw();
  if (index === scenes.length - 1 || play.textContent === "Play") pause();
  else timer = setTimeout(playFrom, PLAY_MILLISECONDS, index + 1);
}

function addKey(colour, meaning) {
  const swatch = document.createElement("i");
  swatch.style.background = colour;
  element("key").append(swatch, meaning);
}

if (hasBothSigns) {
  addKey(BLUE, "Γ > 0");
  addKey(RED, "Γ < 0");
}
if (scenes[0].blades.length) {
  addKey(ATTACHED, "attached");
  addKey(STALLED, "stalled");
}
panels.forEach(({ choice }, k) => {
  choice.append(...curves.map(([name]) => new Option(name)));
  choice.selectedIndex = Math.min(k, curves.length - 1);
  choice.addEventListener("change", draw);
});
slider.max = scenes.length - 1;
slider.value = scenes.findLastIndex((scene) => shapesOf(scene).length);
slider.addEventListener("input", () => {
  pause();
  draw();
});
follow.checked = Math.max(...wholeSides) > TRAVELS * Math.max(...widestSides);
follow.addEventListener("change", draw);
play.addEventListener("click", () => {
  if (play.textContent === "Pause") pause();
  else playFrom((slider.valueAsNumber + 1) % scenes.length);
});
draw();
