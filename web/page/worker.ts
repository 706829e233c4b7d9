/** Does all the work, so that the page stays responsive. */

import init, {
  type FieldModel,
  Kernels,
  type OnProgress,
  onWarning,
  Picture,
  Table,
  TableModel,
} from "../pkg/lsbs.js";
import { check } from "./check";
import { onDevice } from "./devices";
import { brushes, image, preview } from "./previews";
import type { Jobs, Reply, Source } from "./protocol";

/** In units of a column's variance. */
const EPSILON = 0.02;

/** The pixels on each side that are learned from. More take long on one core, and add little. */
const MAX_SIDE = 320;

const send = (reply: Reply): void => postMessage(reply);
const progress: OnProgress = (stage, share) =>
  send({ kind: "progress", stage: stage === "Sampling" ? "Drawing" : "Learning", share });
const seed = (): number => crypto.getRandomValues(new Uint32Array(1))[0];

/** The library names its own settings as remedies, and the page has none of those. */
const forVisitors = (message: string): string =>
  message
    .replace(/\bgive `.*/s, "use the lsbs command")
    .replace(/`[\w:]+[`(].*/s, "the lsbs command");

/** Keeps the latest thing that `make` made, under its key. */
function latest<T extends { free(): void }>(): (key: string, make: () => Promise<T>) => Promise<T> {
  let kept: { key: string; thing: T } | undefined;
  return async (key, make) => {
    if (kept?.key !== key) {
      const thing = await make();
      kept?.thing.free();
      kept = { key, thing };
    }
    return kept.thing;
  };
}

const [pictures, fieldModels] = [latest<Picture>(), latest<FieldModel>()];
const [tables, tableModels] = [latest<Table>(), latest<TableModel>()];

const bytes = async (file: File): Promise<Uint8Array> => new Uint8Array(await file.arrayBuffer());
const pictureOf = ({ key, file }: Source): Promise<Picture> =>
  pictures(key, async () => Picture.parse(file.name, await bytes(file), MAX_SIDE));
const tableOf = ({ key, file }: Source): Promise<Table> =>
  tables(key, async () => Table.parse(file.name, await bytes(file)));
const fieldModelOf = (source: Source): Promise<FieldModel> =>
  fieldModels(source.key, async () => (await pictureOf(source)).fit(progress));

/** For what was drawn from a `file`: in its own format if that is `kept`, and else in the `usual` one. */
const nameAfter = (file: File, kept: RegExp, usual: string): string =>
  `drawn${kept.exec(file.name)?.[0] ?? usual}`;

const jobs: Jobs = {
  check: () => check((stage, share) => send({ kind: "progress", stage, share })),
  readTable: async (source) => preview(await tableOf(source)),
  learnPicture: (source) => fieldModelOf(source).then(() => true),

  async readPicture(source) {
    const picture = await pictureOf(source);
    const { width, height, values, isCropped } = picture;
    if (isCropped)
      send({ kind: "note", text: `It learns from the middle ${width} × ${height} pixels` });
    return { image: image(picture, values, width), brushes: brushes(picture) };
  },

  async drawPicture({ width, height, known, device, ...source }) {
    const [picture, model] = [await pictureOf(source), await fieldModelOf(source)];
    const [values, text] = await onDevice(device, Kernels.Field, (backend) =>
      model.sample(backend, height, width, seed(), known, progress),
    );
    send({ kind: "place", text });
    const name = nameAfter(source.file, /\.(tiff?|np[yz])$/i, ".png").replace(/z$/i, "y");
    const download = new File([picture.encode(name, values, height, width).slice()], name);
    return { image: image(picture, values, width), download };
  },

  async drawRows({ count, isPaper, device, ...source }) {
    const model = await tableModels(`${source.key} ${isPaper}`, async () =>
      TableModel.fit(await tableOf(source), isPaper ? EPSILON : undefined, (_, share) =>
        progress("Fitting", share),
      ),
    );
    const [table, text] = await onDevice(
      device,
      isPaper ? Kernels.Paper : Kernels.Default,
      (backend) => model.sample(backend, count, seed(), progress),
    );
    send({ kind: "place", text });
    const name = nameAfter(source.file, /\.(tsv|txt)$/i, ".csv");
    const [contents, shown] = [table.encode(name).slice(), preview(table)];
    table.free();
    // Without a byte-order mark, Excel takes UTF-8 for the local code page.
    const mark = contents.some((byte) => byte > 127) ? "\uFEFF" : "";
    const columns = [...model.columns, ...model.rules.map((rule) => `It keeps the rule ${rule}`)];
    return { preview: shown, download: new File([mark, contents], name), columns };
  },
};

const hasLoaded = init().then(
  () => {
    onWarning((text) => send({ kind: "note", text: forVisitors(text) }));
    return true;
  },
  () => false,
);

addEventListener("message", async ({ data }: MessageEvent<{ name: keyof Jobs; job: never }>) => {
  if (!(await hasLoaded)) {
    const text = "the library could not be loaded: check the connection, and try again";
    return send({ kind: "failed", text, isFatal: true });
  }
  try {
    send({ kind: "done", result: await jobs[data.name](data.job) });
  } catch (error) {
    const isFatal = error instanceof WebAssembly.RuntimeError;
    const cause = forVisitors(error instanceof Error ? error.message : String(error));
    send({ kind: "failed", text: isFatal ? "it ran out of memory: ask for less" : cause, isFatal });
  }
});
