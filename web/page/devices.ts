/** Chooses where the worker draws, and makes up for a GPU that fails. */

import { Backend, type Kernels } from "../pkg/lsbs.js";
import type { Device } from "./protocol";

let cpu: Backend | undefined;
/** The GPU, or why there is none to use. */
let gpu: Backend | string | undefined;
const trusted = new Set<Kernels>();

/** Also gives a sentence that says where `draw` ran, and why. */
export async function onDevice<T>(
  device: Device,
  kernels: Kernels,
  draw: (backend: Backend) => Promise<T>,
): Promise<[T, string]> {
  let reason = "";
  if (device !== "cpu") {
    gpu ??= await Backend.gpu().catch(() => "This browser offers no WebGPU adapter. ");
    if (typeof gpu === "string") reason = gpu;
    else if (device === "auto" && gpu.name.includes("software"))
      reason = "This browser's WebGPU is software, and slower than the cpu. ";
    else {
      try {
        if (!trusted.has(kernels)) await gpu.selfTest(kernels);
        trusted.add(kernels);
        return [await draw(gpu), `Drawn on ${gpu.name}.`];
      } catch (error) {
        const cause = /^the GPU failed \((.*)\): /s.exec(
          error instanceof Error ? error.message : "",
        );
        if (!cause) throw error;
        reason = gpu = `The GPU failed (${cause[1]}). `;
      }
    }
  }
  cpu ??= Backend.cpu();
  return [await draw(cpu), `${reason}Drawn on ${cpu.name}.`];
}
