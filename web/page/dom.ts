/** Small helpers for the page. Text from files only ever goes into `textContent`. */

import type { Source } from "./protocol";

export function element<T extends HTMLElement>(id: string, kind: new () => T): T {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page lacks #${id}`);
  return found;
}

export function context(canvas: HTMLCanvasElement): CanvasRenderingContext2D {
  const found = canvas.getContext("2d");
  if (!found) throw new Error("this browser has no canvas");
  return found;
}

/** Passes on each file that is picked or dropped in a section, or the `example` if that is asked for. */
export function onFile(
  kind: "picture" | "table",
  example: string,
  useSource: (source: Source) => void,
): void {
  const use = (file: File): void =>
    useSource({ key: [kind, file.name, file.size, file.lastModified].join(" "), file });
  const input = element(`${kind}-file`, HTMLInputElement);
  const section = element(`${kind}s`, HTMLElement);
  input.addEventListener("change", () => {
    if (input.files?.[0]) use(input.files[0]);
    input.value = "";
  });
  element(`${kind}-example`, HTMLButtonElement).addEventListener("click", async () =>
    use(new File([await (await fetch(example)).blob()], example, { lastModified: 0 })),
  );
  section.addEventListener("dragover", (event) => {
    event.preventDefault();
    section.classList.add("target");
  });
  section.addEventListener("dragleave", () => section.classList.remove("target"));
  section.addEventListener("drop", (event) => {
    event.preventDefault();
    section.classList.remove("target");
    if (event.dataTransfer?.files[0]) use(event.dataTransfer.files[0]);
  });
}

export function onSubmit(id: string, handle: () => void): void {
  element(id, HTMLFormElement).addEventListener("submit", (event) => {
    event.preventDefault();
    handle();
  });
}

export function download(file: File): void {
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
