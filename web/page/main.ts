import { element } from "./dom";
import { task } from "./jobs";
import { setUpPictures } from "./pictures";
import { setUpTables } from "./tables";

setUpPictures();
setUpTables();

element("check", HTMLButtonElement).addEventListener("click", () =>
  task("check", undefined, async (run) => {
    const report = element("report", HTMLTextAreaElement);
    Object.assign(report, { value: await run("check", null), hidden: false });
    report.focus();
    report.select();
  }),
);

// A file that is dropped beside a section would otherwise replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
