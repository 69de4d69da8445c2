// The Jacobian as a heat map: blue below zero, orange above, stronger by the logarithm of the size.

import { $, hideTooltip, html, patch, scale, showTooltip } from "../dom.js";
import { count, derivative, number, percent, quantity } from "../format.js";
import { busOf } from "../matrix.js";
import { Viewport } from "../viewport.js";

const gutter = () => ({ left: 58 * scale(), top: 42 * scale(), far: 10 });
const DECADES = 3; // below the largest entry, at which the colour has faded
const SHADES = 16;
// In pixels:
const SMALLEST_DOT = 2;
const LABEL_PITCH = 11;
const POINTER_REACH = 5;
const REVEALED_CELL = 14;
const LARGEST_CELL = 48;

export class HeatMap {
  constructor(feed) {
    this.feed = feed;
    this.canvas = $("#jacobian canvas");
    this.viewport = new Viewport(this.canvas, {
      moved: () => this.render(),
      hovered: (event) => this.#hover(event),
      clicked: (event) => {
        const cell = this.#cellAt(event);
        feed.select(cell ? { bus: busOf(feed.matrix.rows[cell.row]) } : {});
      },
    });
  }

  render() {
    const { matrix } = this.feed;
    const size = matrix?.rows.length;
    patch($("#jacobian .empty"), !size && "The Jacobian appears with the first estimate.");
    patch($("#jacobian .hint"), size > 0 && `${count(size)} × ${count(size)} · ${matrix.method}`);
    const context = this.#blank();
    if (!size) return patch($("#jacobian .legend"));
    const style = getComputedStyle(this.canvas);
    const colour = (name) => style.getPropertyValue(`--${name}`);
    const largest = matrix.entries.value.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    const axes = this.#axes();
    this.viewport.maxZoom = Math.max(1, LARGEST_CELL / axes[1].fittedCell);
    context.font = `${10 * scale()}px ${style.fontFamily}`;
    this.#paintLabels(context, axes, colour);
    context.rect(gutter().left, gutter().top, axes[0].end - gutter().left, axes[1].end - gutter().top);
    context.clip();
    this.#paintRows(context, axes, colour);
    this.#paintEntries(context, axes, colour, largest);
    const colours = html(
      "span",
      { title: "Logarithmic" },
      number(-largest, 3),
      html("i", { class: "scale" }),
      number(largest, 3),
    );
    patch($("#jacobian .legend"), colours, html("span", {}, html("i", { class: "hatched" }), "not good"));
  }

  reveal(bus) {
    const [row] = this.feed.matrix?.rowsOf(bus) ?? [];
    if (row === undefined || !this.viewport.width) return;
    const [across, down] = this.#axes();
    const zoom = down.fittedCell < LABEL_PITCH / 2 ? REVEALED_CELL / down.fittedCell : 1;
    this.viewport.centre(gutter().left + row * across.fittedCell, gutter().top + row * down.fittedCell, zoom);
  }

  #blank() {
    const { width, height } = this.viewport;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const context = this.canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    return context;
  }

  /** Across and down: where each cell is on the screen, and which are in view. */
  #axes() {
    const { width, height, zoom } = this.viewport;
    const size = this.feed.matrix.rows.length;
    const origin = this.viewport.place(gutter().left, gutter().top);
    return [
      [gutter().left, width],
      [gutter().top, height],
    ].map(([start, length], axis) => {
      const end = length - gutter().far;
      const fittedCell = Math.max(1, end - start) / size;
      const cell = fittedCell * zoom;
      const at = (index) => origin[axis] + index * cell;
      const index = (pixel) => Math.floor((pixel - origin[axis]) / cell);
      return {
        start,
        end,
        fittedCell,
        cell,
        at,
        index,
        first: Math.max(0, index(start)),
        last: Math.min(size - 1, index(end)),
      };
    });
  }

  #paintLabels(context, [across, down], colour) {
    const { rows, columns } = this.feed.matrix;
    const each = (axis, labels, paint) => {
      const stride = axis.cell >= (LABEL_PITCH - 2) * scale() ? 1 : Math.ceil((2 * LABEL_PITCH * scale()) / axis.cell);
      for (let index = Math.ceil(axis.first / stride) * stride; index <= axis.last; index += stride) {
        context.fillStyle = colour(busOf(labels[index]) === this.feed.selected ? "accent" : "muted");
        const middle = axis.at(index + 0.5);
        if (middle >= axis.start && middle <= axis.end) paint(quantity(labels[index]), middle);
      }
    };
    context.save();
    Object.assign(context, { textBaseline: "middle", textAlign: "right" });
    each(down, rows, (text, y) => context.fillText(text, gutter().left - 5, y, gutter().left - 8));
    context.rotate(-Math.PI / 2);
    context.textAlign = "left";
    each(across, columns, (text, x) => context.fillText(text, 4 - gutter().top, x, gutter().top - 5));
    context.restore();
  }

  /** The background, the lines between the four blocks, and a band for each row that is selected or not good. */
  #paintRows(context, [across, down], colour) {
    const { matrix, selected } = this.feed;
    const size = matrix.rows.length;
    const band = (style, row, rows = 1) => {
      context.fillStyle = style;
      context.fillRect(across.at(0), down.at(row), size * across.cell, rows * down.cell);
    };
    band(colour("well"), 0, size);
    const hatching = hatch(context, colour("hatch"));
    for (let row = down.first; row <= down.last; row++) if (matrix.row_status[row] !== "good") band(hatching, row);
    for (const row of matrix.rowsOf(selected)) band(colour("highlight"), row, Math.max(1, 2 / down.cell));
    const firstQ = matrix.rows.findIndex((label) => label.startsWith("Q:"));
    if (firstQ < 0) return;
    band(colour("border"), firstQ, 1 / down.cell);
    context.fillRect(across.at(firstQ), down.at(0), 1, size * down.cell);
  }

  /** From the palest shade to the strongest, so that the largest entry wins a pixel that several share. */
  #paintEntries(context, [across, down], colour, largest) {
    const [width, height] = [across, down].map(({ cell }) => Math.max(SMALLEST_DOT, cell > 6 ? cell - 1 : cell));
    const shades = Array.from({ length: SHADES }, () => ({ negative: [], positive: [] }));
    for (const entry of this.feed.matrix.byRow.slice(down.first, down.last + 1).flat()) {
      if (!entry.value || entry.column < across.first || entry.column > across.last) continue;
      const strength = 1 + Math.log10(Math.abs(entry.value) / largest) / DECADES;
      shades[Math.round(Math.max(0, strength) * (SHADES - 1))][entry.value < 0 ? "negative" : "positive"].push(entry);
    }
    shades.forEach((bySign, shade) => {
      for (const [sign, entries] of Object.entries(bySign)) {
        context.fillStyle = `color-mix(in srgb, ${colour(sign)} ${(100 * (shade + 1)) / SHADES}%, ${colour("well")})`;
        for (const { row, column } of entries)
          context.fillRect(across.at(column) + 0.5, down.at(row) + 0.5, width, height);
      }
    });
  }

  /** The entry nearest the pointer where cells are too small to aim at, and otherwise the cell under it. */
  #cellAt(event) {
    const { matrix } = this.feed;
    if (!matrix?.rows.length) return null;
    const [[x, y], [across, down]] = [this.viewport.pointer(event), this.#axes()];
    const [row, column] = [down.index(y), across.index(x)];
    if (row < down.first || row > down.last || column < across.first || column > across.last) return null;
    const distance = (entry) => Math.hypot(across.at(entry.column + 0.5) - x, down.at(entry.row + 0.5) - y);
    const nearby = matrix.byRow
      .slice(Math.max(0, down.index(y - POINTER_REACH)), down.index(y + POINTER_REACH) + 1)
      .flat();
    const [nearest] = nearby
      .filter((entry) => distance(entry) <= POINTER_REACH)
      .sort((a, b) => distance(a) - distance(b));
    return matrix.entry(row, column) ?? nearest ?? { row, column };
  }

  #hover(event) {
    const cell = this.#cellAt(event);
    if (!cell) return hideTooltip();
    const { matrix, demo } = this.feed;
    const status = matrix.row_status[cell.row];
    const truth = demo?.matrix.entry(cell.row, cell.column)?.value;
    const isEntry = "value" in cell;
    showTooltip(event, derivative(matrix.rows[cell.row], matrix.columns[cell.column]), [
      ["Value", isEntry ? number(cell.value) : status === "unobservable" ? "unknown" : "0"],
      isEntry && ["Standard error", number(cell.stderr, 2)],
      truth && ["Truth", number(truth)],
      truth && isEntry && ["Error", percent(Math.abs(cell.value / truth - 1))],
      ["Row", status],
      status === "weak" && ["Because", matrix.whyWeak(cell.row)],
    ]);
  }
}

function hatch(context, colour) {
  const tile = Object.assign(html("canvas", {}), { width: 6, height: 6 });
  const pen = Object.assign(tile.getContext("2d"), { strokeStyle: colour });
  pen.stroke(new Path2D("M0 6L6 0"));
  return context.createPattern(tile, "repeat");
}
