import { element } from "./dom";
import { run } from "./jobs";
import { setUpPictures } from "./pictures";
import { setUpTables } from "./tables";

setUpPictures();
setUpTables();

element("check", HTMLButtonElement).addEventListener("click", async () => {
  const [report, text] = [element("report", HTMLTextAreaElement), await run("check", null)];
  if (text === undefined) return;
  Object.assign(report, { value: text, hidden: false });
  report.focus();
  report.select();
});

// A file that is dropped beside a section would otherwise replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
