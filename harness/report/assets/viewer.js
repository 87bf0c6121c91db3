// The protocol's timeline and each board's current, on one time axis.
// A link such as #trial=0&node=1&span=sign opens zoomed to a span.

const byId = (id) => document.getElementById(id);
const themed = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name);
const RAIL_COLOURS = ["#d55e00", "#2a8fd0"];
const MILESTONES = {
  propose: ["▲", "#2a8fd0"], commit: ["■", "#1a9f47"], blame: ["✕", "#e69f00"],
  view: ["◆", "#9a7fe0"], equivocation: ["≠", "#cc79a7"], acted: ["●", "#e04545"],
};
const [LANE_PX, AXIS_PX, MOST_ROWS] = [14, 56, 200];

let boards = [];
let plots = [];
let whole, view;

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

const colours = new Map();
function colourOf(name) {
  if (!colours.has(name)) {
    const probe = document.body.appendChild(element("i", ""));
    probe.dataset.operation = name;
    colours.set(name, getComputedStyle(probe).backgroundColor);
    probe.remove();
  }
  return colours.get(name);
}

function addPlot({ height, top, series, bands, yScale, yAxis, draw, data }) {
  const axis = { stroke: themed("--soft"), grid: { stroke: themed("--rule"), width: 1 }, ticks: { show: false } };
  const seconds = (_, ticks, __, ___, step) => ticks.map((tick) => `${tick.toFixed(Math.max(0, Math.ceil(-Math.log10(step))) + (String(step).endsWith("25") ? 1 : 0))} s`);
  const plot = new uPlot({
    width: byId("plots").clientWidth, height, padding: [top, 24, 0, 0], legend: { show: false }, bands,
    series: [{}, ...series],
    scales: { x: { time: false, range: () => [view.from / 1e6, view.to / 1e6] }, y: yScale },
    axes: [{ ...axis, size: 28, space: 110, values: seconds }, { ...axis, size: AXIS_PX, ...yAxis }],
    cursor: { y: false, points: { show: false }, drag: { setScale: false }, bind: { dblclick: () => () => show(whole) } },
    hooks: {
      draw: [(self) => {
        self.ctx.save();
        Object.assign(self.ctx, { font: `${11 * uPlot.pxRatio}px sans-serif`, textBaseline: "middle" });
        draw(self, (time) => self.valToPos(time / 1e6, "x", true));
        self.ctx.restore();
      }],
      setSelect: [(self) => {
        const { left, width } = self.select;
        self.setSelect({ width: 0, height: 0 }, false);
        if (width > 3) show({ from: self.posToVal(left, "x") * 1e6, to: self.posToVal(left + width, "x") * 1e6 });
      }],
    },
  }, [[], ...series.map(() => [])], byId("plots"));
  plots.push({ plot, data });
}

function addTimeline() {
  const legend = element("ul", "", ...Object.entries(MILESTONES).map(([word, [glyph, colour]]) => {
    const mark = element("span", `${glyph} `);
    mark.style.color = colour;
    return element("li", "", mark, word === "acted" ? "Byzantine role acts" : word);
  }));
  legend.className = "legend";
  byId("plots").append(element("h3", "Protocol"), legend);
  addPlot({
    height: 22 * boards.length + 36, top: 4, series: [{}],
    yScale: { dir: -1, range: () => [-0.5, boards.length - 0.5] },
    yAxis: { splits: () => [...boards.keys()], values: (_, nodes) => nodes.map((node) => `node ${node}`) },
    data: (times) => [times.map(() => null)],
    draw(plot, x) {
      Object.assign(plot.ctx, { textAlign: "center", font: `${14 * uPlot.pxRatio}px sans-serif` });
      boards.forEach((board, node) => {
        for (const [time, text, isMilestone] of linesIn(board)) {
          if (!isMilestone) continue;
          const [glyph, colour] = MILESTONES[text.split(" ")[0]];
          plot.ctx.fillStyle = colour;
          plot.ctx.fillText(glyph, x(time), plot.valToPos(node, "y", true));
        }
      });
    },
  });
}

function addBoard(board, node) {
  const heading = element("h3", `Node ${node}, ${board.role}: `, board.rails.length ? "" : "no current trace");
  board.rails.forEach((rail, index) => (heading.appendChild(element("span", `${rail.name} `)).style.color = RAIL_COLOURS[index]));
  byId("plots").append(heading);
  if (!board.rails.length) return;
  const hidden = { width: 0, points: { show: false } };
  addPlot({
    height: 170, top: 3 * LANE_PX + 6,
    series: board.rails.flatMap((_, index) => {
      const colour = RAIL_COLOURS[index];
      const dots = { paths: () => null, points: { show: true, size: 3, width: 0, fill: `${colour}99` } };
      return [hidden, hidden, { stroke: colour, width: 1.5, points: { show: false } }, dots];
    }),
    bands: board.rails.map((_, index) => ({ series: [4 * index + 2, 4 * index + 1], fill: `${RAIL_COLOURS[index]}22` })),
    yScale: { range: (_, __, most) => [0, 1.1 * (most || 1)] },
    yAxis: { space: 24, values: (_, ticks) => ticks.map((tick) => `${tick} mA`) },
    data: (times) => board.rails.flatMap((rail) => resample(rail, view, times.length)),
    draw: (plot, x) => drawSpans(plot, x, spansIn(board, view)),
  });
}

/** The radio's states in the top lane, and spans below by depth. */
function drawSpans({ ctx, bbox }, x, spans) {
  const lane = LANE_PX * uPlot.pxRatio;
  ctx.textAlign = "left";
  for (const span of spans.sort((a, b) => a.depth - b.depth)) {
    const left = Math.max(x(span.start), bbox.left);
    const width = Math.max(Math.min(x(span.start + span.duration), bbox.left + bbox.width) - left, 1);
    const top = lane * (span.operation.on_radio ? 0 : Math.min(span.depth + 1, 2));
    ctx.fillStyle = colourOf(span.operation.name);
    ctx.fillRect(left, top, width, lane - 1);
    const label = width > 40 && `${span.operation.name} ${energyText(span)}`;
    if (label && ctx.measureText(label).width < width - 6) {
      ctx.fillStyle = "#fff";
      ctx.fillText(label, left + 3, top + lane / 2);
    }
  }
}

function linesIn(board) {
  return board.log.slice(firstFrom(board.log, view.from), firstFrom(board.log, view.to));
}

function fillPanel() {
  const board = boards[byId("node").selectedIndex];
  const spans = spansIn(board, view).sort((a, b) => b.nanojoules - a.nanojoules);
  const cut = board.left_out ? `; ${board.left_out} later spans and lines are left off this page` : "";
  byId("inview").textContent = `Node ${byId("node").value}: ${spans.length} spans in view${cut}`;
  byId("spans").replaceChildren(...spans.slice(0, MOST_ROWS).map((span) => element("tr", "",
    ...[span.operation.name, energyText(span), `${span.duration / 1e3} ms`, `at ${(span.start / 1e6).toFixed(3)} s`]
      .map((text) => Object.assign(element("td", text), { className: "number" })))));
  const lines = linesIn(board);
  const shown = lines.length > MOST_ROWS ? lines.filter(([, , isMilestone]) => isMilestone) : lines;
  byId("log").textContent = shown.slice(0, MOST_ROWS).map(([time, text]) => `${(time / 1e6).toFixed(3)} ${text}`).join("\n")
    + (lines.length > MOST_ROWS ? "\n(zoom in for every line)" : "");
}

function show({ from, to }) {
  from = Math.max(from, whole.from);
  view = { from, to: Math.max(Math.min(to, whole.to), from + 50) };
  const width = byId("plots").clientWidth;
  const columns = Math.max(width - AXIS_PX, 50);
  const times = Array.from({ length: columns }, (_, column) => (view.from + ((view.to - view.from) * (column + 0.5)) / columns) / 1e6);
  for (const { plot, data } of plots) {
    if (plot.width !== width) plot.setSize({ width, height: plot.height });
    plot.setData([times, ...data(times)]);
  }
  fillPanel();
}

function zoomToNext() {
  const operation = boards[byId("node").selectedIndex].operations[byId("span").selectedIndex];
  if (!operation?.instances.length) return;
  const after = view.to - view.from < whole.to - whole.from ? (view.from + view.to) / 2 : -Infinity;
  const [start, duration] = operation.instances[firstFrom(operation.instances, after)] ?? operation.instances[0];
  show({ from: start - duration / 2, to: start + 1.5 * duration });
}

function chooseNode() {
  const [chosen, { operations }] = [byId("span").value || "sign", boards[byId("node").selectedIndex]];
  byId("span").replaceChildren(...operations.map(({ name }) => new Option(name, name, false, name === chosen)));
  fillPanel();
}

function chooseTrial() {
  plots.forEach(({ plot }) => plot.destroy());
  plots = [];
  byId("plots").replaceChildren();
  boards = JSON.parse(document.querySelectorAll("script.boards")[byId("trial").selectedIndex].textContent);
  const ends = boards.flatMap((board) => [board.log, ...board.rails.map((rail) => rail.bins)])
    .filter((rows) => rows.length).flatMap((rows) => [rows[0][0], rows.at(-1)[0]]);
  view = whole = { from: Math.min(0, ...ends), to: 1.01 * Math.max(1e6, ...ends) };
  byId("node").replaceChildren(...boards.map((_, node) => new Option(node)));
  addTimeline();
  boards.forEach(addBoard);
  chooseNode();
  show(whole);
}

byId("trial").onchange = chooseTrial;
byId("node").onchange = chooseNode;
byId("next").onclick = zoomToNext;
byId("whole").onclick = () => show(whole);
byId("wider").onclick = () => show({ from: view.from - 2 * (view.to - view.from), to: view.to + 2 * (view.to - view.from) });
addEventListener("resize", () => show(view));
matchMedia("(prefers-color-scheme: dark)").onchange = () => show(view);

const link = new URLSearchParams(location.hash.slice(1));
const linked = (id) => (byId(id).selectedIndex = link.get(id) in byId(id).options ? Number(link.get(id)) : 0);
linked("trial");
chooseTrial();
linked("node");
chooseNode();
if (link.has("span")) {
  byId("span").value = link.get("span");
  zoomToNext();
}
