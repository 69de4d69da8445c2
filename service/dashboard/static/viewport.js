// Panning and zooming. A point of the picture at (x, y) pixels when it fits is at `place(x, y)` now.

import { hideTooltip, html } from "./dom.js";

const DRAG_PIXELS = 4;
const BUTTON_ZOOM = 1.8;
const ZOOM_PER_WHEEL_PIXEL = 0.002;
const WHEEL_LINE_PIXELS = 30;

export class Viewport {
  zoom = 1;
  maxZoom = 1;
  x = 0;
  y = 0;
  width = 0;
  height = 0;

  /** `moved` is called at most once a frame; `clicked` and `hovered` get the pointer's event. */
  constructor(surface, { moved, clicked, hovered }) {
    Object.assign(this, { surface, moved });
    surface.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    surface.addEventListener("pointerdown", (event) => event.button === 0 && this.#drag(event, clicked));
    surface.addEventListener("pointermove", (event) => (event.buttons ? hideTooltip() : hovered(event)));
    surface.addEventListener("pointerleave", hideTooltip);
    surface.closest("section").append(this.#buttons());
    new ResizeObserver(([{ contentRect }]) => this.#resize(contentRect)).observe(surface.parentElement);
  }

  place(x, y) {
    return [this.x + this.zoom * x, this.y + this.zoom * y];
  }

  pointer(event) {
    const box = this.surface.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  /** Brings a point of the picture to the middle, at no less than `zoom`. */
  centre(x, y, zoom) {
    const wanted = Math.min(Math.max(zoom, this.zoom), this.maxZoom);
    this.#set(wanted, this.width / 2 - wanted * x, this.height / 2 - wanted * y);
  }

  #resize({ width, height }) {
    const [x, y] = [(this.x * width) / (this.width || 1), (this.y * height) / (this.height || 1)];
    Object.assign(this, { width, height });
    this.#set(this.zoom, x, y);
  }

  #set(zoom, x, y) {
    this.zoom = zoom;
    this.x = clamp(x, this.width * (1 - zoom), 0);
    this.y = clamp(y, this.height * (1 - zoom), 0);
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(this.moved);
  }

  #zoomBy(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const zoom = clamp(this.zoom * factor, 1, this.maxZoom);
    this.#set(zoom, x - ((x - this.x) * zoom) / this.zoom, y - ((y - this.y) * zoom) / this.zoom);
  }

  #wheel(event) {
    if (this.zoom === 1 && event.deltaY > 0) return; // let the page scroll
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? WHEEL_LINE_PIXELS : 1);
    this.#zoomBy(Math.exp(-pixels * ZOOM_PER_WHEEL_PIXEL), this.pointer(event));
  }

  #drag(down, clicked) {
    const [startX, startY, gesture] = [this.x, this.y, new AbortController()];
    let dragged = false;
    const on = (type, listener) => addEventListener(type, listener, { signal: gesture.signal });
    on("pointermove", (move) => {
      const [dx, dy] = [move.clientX - down.clientX, move.clientY - down.clientY];
      dragged ||= Math.hypot(dx, dy) > DRAG_PIXELS;
      if (dragged) this.#set(this.zoom, startX + dx, startY + dy);
    });
    on("pointercancel", () => gesture.abort());
    on("pointerup", () => {
      gesture.abort();
      if (!dragged) clicked(down);
    });
  }

  #buttons() {
    const button = (text, title, factor) => {
      const element = html("button", { type: "button", title, "aria-label": title }, text);
      element.addEventListener("click", () => this.#zoomBy(factor));
      return element;
    };
    const buttons = [button("+", "Zoom in", BUTTON_ZOOM), button("−", "Zoom out", 1 / BUTTON_ZOOM)];
    return html("div", { class: "zoom" }, buttons, button("Fit", "Show all", 0));
  }
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
