"use strict";
// Cuts a board's data down to what one view shows. Rows are sorted by their first number, a time in µs.

/** The index of the first row at or after `time`. */
function firstFrom(rows, time) {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (rows[middle][0] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The rows that start in a window, and the one before them, which may reach into it. */
function overlapping(rows, from, to) {
  return rows.slice(Math.max(firstFrom(rows, from) - 1, 0), firstFrom(rows, to));
}

/** The mean over a window of a level that each row sets, in `column`, until the next. */
function meanLevel(rows, column, from, to) {
  const parts = overlapping(rows, from, to);
  if (!parts.length) return null;
  const start = (index) => (index < parts.length ? Math.max(parts[index][0], from) : to);
  return parts.reduce((sum, row, index) => sum + row[column] * (start(index + 1) - start(index)), 0) / (to - start(0));
}

/** Least, most, mean and sample in mA for each of `columns` slices of the view. */
function resample(rail, view, columns) {
  const width = (view.to - view.from) / columns;
  const binWidth = rail.bins.length > 1 ? rail.bins[1][0] - rail.bins[0][0] : Infinity;
  const coarse = view.to - view.from > 50 * binWidth;
  const series = [[], [], [], []];
  for (let column = 0; column < columns; column++) {
    const [from, to] = [view.from + column * width, view.from + (column + 1) * width];
    const bins = coarse ? overlapping(rail.bins, from, to) : [];
    const sample = rail.samples[firstFrom(rail.samples, from)];
    const values = [
      bins.length ? Math.min(...bins.map((bin) => bin[1])) : null,
      bins.length ? Math.max(...bins.map((bin) => bin[3])) : null,
      coarse ? meanLevel(rail.bins, 2, from, to) : meanLevel(rail.steps, 1, from, to),
      !coarse && sample && sample[0] < to ? sample[1] : null,
    ];
    values.forEach((value, index) => series[index].push(value === null ? null : value / 1e3));
  }
  return series;
}

/** A board's spans that reach into the view. */
function spansIn(board, view) {
  return board.operations.flatMap((operation) =>
    overlapping(operation.instances, view.from, view.to)
      .filter(([start, duration]) => start + duration >= view.from)
      .map(([start, duration, depth, nanojoules]) => ({ operation, start, duration, depth, nanojoules })));
}

function energyText({ operation, nanojoules }) {
  return `${operation.rough ? "~" : ""}${Number((nanojoules / 1e6).toPrecision(4))} mJ`;
}

