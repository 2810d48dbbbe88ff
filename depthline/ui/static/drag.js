// Tells a drag from a click, for a mouse, a pen or a finger.

const MIN_DRAG_PIXELS = 6;

/** The element follows a drag, along the axis on which it began, and stays there until `release`. */
export class Drag {
  #element;
  #from = null;
  #axis = null;

  /** `onDrop` gets the distance in pixels, as `{ x }` or `{ y }`. */
  constructor(element, { onClick, onDrop }) {
    this.#element = element;
    element.addEventListener("pointerdown", (event) => {
      if (!event.isPrimary || event.button) return;
      [this.#from, this.#axis] = [event, null];
      element.setPointerCapture(event.pointerId);
    });
    element.addEventListener("pointermove", (event) => {
      if (event.pointerId !== this.#from?.pointerId) return;
      const { x = 0, y = 0 } = this.#distance(event);
      if (this.#axis) element.style.translate = `${x}px ${y}px`;
    });
    element.addEventListener("pointerup", (event) => {
      if (event.pointerId !== this.#from?.pointerId) return;
      const distance = this.#distance(event);
      this.#from = null;
      if (this.#axis) onDrop(distance);
      else onClick(event);
    });
    // The browser has taken the gesture, to scroll the page.
    element.addEventListener("pointercancel", () => {
      this.#from = null;
      this.release();
    });
  }

  get isDisplaced() {
    return Boolean(this.#element.style.translate);
  }

  /** Puts the element back, unless it is being dragged. */
  release() {
    if (!this.#from) this.#element.style.translate = "";
  }

  #distance({ clientX, clientY }) {
    const moved = { x: clientX - this.#from.clientX, y: clientY - this.#from.clientY };
    const longer = Math.abs(moved.x) > Math.abs(moved.y) ? "x" : "y";
    if (Math.abs(moved[longer]) >= MIN_DRAG_PIXELS) this.#axis ??= longer;
    return this.#axis ? { [this.#axis]: moved[this.#axis] } : {};
  }
}
