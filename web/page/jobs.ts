/** Runs one task at a time in the worker, and shows how it goes. */

import { element } from "./dom";
import type { Device, Jobs, Reply } from "./protocol";

const status = element("status", HTMLElement);
const bar = element("progress", HTMLProgressElement);
const cancel = element("cancel", HTMLButtonElement);

/** Hands one job to the worker. If that fails or is cancelled, the task goes no further. */
export type Run = <Name extends keyof Jobs>(
  name: Name,
  job: Parameters<Jobs[Name]>[0],
) => ReturnType<Jobs[Name]>;

/** Absent after it has failed to load, until a task tries again. */
let worker: Worker | undefined = start();
let running: { key: string; end(text: string, hasFailed?: boolean): void } | undefined;

function start(): Worker {
  const started = new Worker("worker.js", { type: "module" });
  started.onerror = () => {
    if (worker !== started) return;
    abandon(
      "That failed: the page's worker could not be loaded. Try again, or in a newer browser.",
      true,
    );
  };
  return started;
}

/** A busy worker reads no message, so it is ended, with all that it has learned. */
function abandon(text: string, hasFailed = false): void {
  worker?.terminate();
  worker = undefined;
  running?.end(text, hasFailed);
}

function say(text: string, hasFailed = false): void {
  status.textContent = text;
  status.classList.toggle("failed", hasFailed);
}

function addNote(list: HTMLElement, text: string): void {
  if ([...list.children].some((item) => item.textContent === text)) return;
  list.append(Object.assign(document.createElement("li"), { textContent: text }));
}

const stop = (): void => running && abandon("Cancelled.");
cancel.addEventListener("click", stop);
addEventListener("keydown", (event) => event.key === "Escape" && stop());

export const device = (): Device => element("device", HTMLSelectElement).value as Device;

/**
 * Takes the place of the task that is running, unless that has the same `key`, as after a double click.
 * What the library says about the file goes into the list of `notes`.
 */
export async function task(
  key: string,
  notes: HTMLElement | undefined,
  work: (run: Run) => Promise<void>,
): Promise<void> {
  if (running?.key === key) return;
  stop();
  const focused = document.activeElement;
  let place = "";
  const current = {
    key,
    end(text: string, hasFailed = false): void {
      if (document.activeElement === cancel && focused instanceof HTMLElement) focused.focus();
      bar.hidden = cancel.hidden = true;
      running = undefined;
      say(text, hasFailed);
    },
  };
  const run = (name: keyof Jobs, job: unknown): Promise<unknown> =>
    new Promise((resolve) => {
      worker ??= start();
      worker.onmessage = ({ data }: MessageEvent<Reply>) => {
        if (running !== current) return;
        if (data.kind === "progress") {
          if (status.textContent !== `${data.stage}…`) say(`${data.stage}…`);
          // A GPU may still be busy with work that has all been handed to it.
          if (data.share < 1) bar.value = data.share;
          else bar.removeAttribute("value");
        } else if (data.kind === "failed") {
          (data.isFatal ? abandon : current.end)(`That failed: ${data.text}.`, true);
        } else if (data.kind === "done") resolve(data.result);
        else if (data.kind === "place") place = data.text;
        else if (notes) addNote(notes, `${data.text}.`);
      };
      worker.postMessage({ name, job });
    });
  running = current;
  say("Working…");
  bar.removeAttribute("value");
  bar.hidden = cancel.hidden = false;
  try {
    await work(run as Run);
    current.end(`Done. ${place}`.trim());
  } catch (error) {
    current.end(`That failed: ${error instanceof Error ? error.message : error}.`, true);
  }
}
