/** The known cells, which are painted on a canvas above the drawn picture. */

import { context } from "./dom";
import type { Brush } from "./protocol";

const MOVES: Record<string, [number, number]> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
};

export class Marks {
  brush: Brush = { values: [], style: "" };
  /** How often the cells have changed. */
  changes = 0;
  private cells = new Map<string, { x: number; y: number; brush: Brush }>();
  private cursor = [0, 0];

  constructor(private canvas: HTMLCanvasElement) {
    const paintAt = (event: MouseEvent): void => {
      const box = canvas.getBoundingClientRect();
      const scale = canvas.width / box.width;
      this.moveTo((event.clientX - box.left) * scale, (event.clientY - box.top) * scale);
      this.paint();
    };
    // A finger paints by a tap, which arrives as a mouse's press, so that a swipe can scroll.
    canvas.addEventListener("mousedown", (event) => event.button === 0 && paintAt(event));
    canvas.addEventListener("mousemove", (event) => event.buttons === 1 && paintAt(event));
    canvas.addEventListener("keydown", (event) => {
      const move = MOVES[event.key];
      if (move) this.moveTo(...this.stepped(move, event.shiftKey ? 1 : this.radius() * 2));
      else if (event.key === " " || event.key === "Enter") this.paint();
      else return;
      event.preventDefault();
    });
    for (const type of ["focus", "blur"]) canvas.addEventListener(type, () => this.show());
  }

  resize(width: number, height: number): void {
    if (width === this.canvas.width && height === this.canvas.height) return;
    Object.assign(this.canvas, { width, height });
    this.moveTo(width / 2, height / 2);
  }

  clear(): void {
    this.cells.clear();
    this.changes++;
    this.show();
  }

  /** For a picture of this size, with NaN in its free cells; nothing if all are free. */
  known(width: number, height: number): Float64Array | undefined {
    const within = [...this.cells.values()].filter(({ x, y }) => x < width && y < height);
    if (within.length === 0) return undefined;
    const each = this.brush.values.length;
    const known = new Float64Array(width * height * each).fill(NaN);
    for (const { x, y, brush } of within) known.set(brush.values, (y * width + x) * each);
    return known;
  }

  /** Of a mark, which has one size on the screen however large the picture is. */
  private radius(): number {
    return Math.ceil((4 * this.canvas.width) / (this.canvas.clientWidth || this.canvas.width));
  }

  private stepped([right, down]: [number, number], step: number): [number, number] {
    return [this.cursor[0] + step * right, this.cursor[1] + step * down];
  }

  private moveTo(x: number, y: number): void {
    const within = (at: number, length: number): number =>
      Math.max(0, Math.min(length - 1, Math.floor(at)));
    this.cursor = [within(x, this.canvas.width), within(y, this.canvas.height)];
    this.show();
  }

  private paint(): void {
    const [x, y] = this.cursor;
    this.cells.set(`${x},${y}`, { x, y, brush: this.brush });
    this.changes++;
    this.show();
  }

  private show(): void {
    const [pen, radius] = [context(this.canvas), this.radius()];
    pen.clearRect(0, 0, this.canvas.width, this.canvas.height);
    Object.assign(pen, { strokeStyle: "#e0107a", lineWidth: radius / 2.5 });
    for (const { x, y, brush } of this.cells.values()) {
      pen.fillStyle = brush.style;
      pen.beginPath();
      pen.arc(x + 0.5, y + 0.5, radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    }
    const [x, y] = this.cursor.map((at) => at + 0.5 - 2 * radius);
    if (document.activeElement === this.canvas) pen.strokeRect(x, y, 4 * radius, 4 * radius);
  }
}
