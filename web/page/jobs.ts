/** Runs one job at a time in the worker, and shows how it goes. */

import { element } from "./dom";
import type { Jobs, Reply } from "./protocol";

const status = element("status", HTMLElement);
const bar = element("progress", HTMLProgressElement);
const cancel = element("cancel", HTMLButtonElement);

const start = (): Worker => new Worker("worker.js", { type: "module" });
let worker = start();
let stop: ((text: string) => void) | undefined;
let notes: string[] = [];

function say(text: string, hasFailed = false): void {
  status.textContent = text;
  status.classList.toggle("failed", hasFailed);
}

cancel.addEventListener("click", () => stop?.("Cancelled."));

/**
 * Resolves to nothing if the job fails or is cancelled, or if another takes its place. A job that
 * `follows` the last one also shows that one's notes.
 */
export function run<Name extends keyof Jobs>(
  name: Name,
  job: Parameters<Jobs[Name]>[0],
  follows = false,
): Promise<Awaited<ReturnType<Jobs[Name]>> | undefined> {
  stop?.("");
  notes = follows ? notes : [];
  const focused = document.activeElement;
  say("Working…");
  bar.removeAttribute("value");
  bar.hidden = cancel.hidden = false;
  return new Promise((resolve) => {
    const end = (result?: unknown): void => {
      if (document.activeElement === cancel && focused instanceof HTMLElement) focused.focus();
      bar.hidden = cancel.hidden = true;
      stop = undefined;
      resolve(result as Awaited<ReturnType<Jobs[Name]>>);
    };
    // A busy worker reads no message. A new one also has a new device, if the old one was lost.
    const abandon = (text: string, hasFailed = false): void => {
      worker.onmessage = null;
      worker.terminate();
      worker = start();
      say(text, hasFailed);
      end();
    };
    stop = abandon;
    worker.onerror = () => abandon("That failed: this browser cannot run the page's worker.", true);
    worker.onmessage = ({ data }: MessageEvent<Reply>) => {
      if (data.kind === "progress") {
        if (status.textContent !== `${data.stage}…`) say(`${data.stage}…`);
        // A GPU may still be busy with work that has all been handed to it.
        if (data.share < 1) bar.value = data.share;
        else bar.removeAttribute("value");
      } else if (data.kind === "note") {
        notes.push(data.text);
      } else if (data.kind === "failed") {
        abandon(`That failed: ${data.text}.`, true);
      } else {
        say(["Done.", ...notes].join(" "));
        end(data.result);
      }
    };
    worker.postMessage({ name, job });
  });
}
