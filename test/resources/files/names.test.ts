import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { invalid } from "../../helpers/api.js";
import { MAIN, start, variablesFor } from "../../helpers/cli.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";
import { useServer } from "../../helpers/server.js";
import { newHome, raw, rawTreeOf, utf8 } from "./home.js";

const server = useServer();

/** Each name's bytes, and its spelling. */
const NAMES = {
  "b\xe4r.txt": "b␛E4r.txt",
  "b\xf6r.txt": "b␛F6r.txt",
  "b%E4r.txt": "b%E4r.txt",
  "b\\xe4r.txt": "b\\xe4r.txt",
  [utf8("b\ufffdr.txt")]: "b\ufffdr.txt",
  [utf8("b␛E4r.txt")]: "b␛E2␛90␛9BE4r.txt",
  "\x97\\\x92\xe8\x95\\": "␛97\\␛92␛E8␛95\\",
  ["\xe9".repeat(255)]: "␛E9".repeat(255),
};
const TREE = Object.fromEntries(Object.keys(NAMES).map((name, index) => [name, `file ${index}`]));
const FOLDER = "d␛FC";

async function oddHome() {
  const home = await newHome(server);
  mkdirSync(raw(home.real("d\xfc")), { recursive: true });
  for (const [name, content] of Object.entries(TREE)) writeFileSync(raw(home.real(`d\xfc/${name}`)), content);
  return home;
}

test("every listed path can be read, renamed, moved, trashed and restored", async () => {
  const home = await oddHome();
  const { files } = (await home.get("", { path: FOLDER })).data;
  expect(files.map(({ name }) => name).sort()).toEqual(Object.values(NAMES).sort());
  for (const { path, name } of files) {
    const content = TREE[Object.keys(NAMES).find((bytes) => NAMES[bytes] === name)];
    expect(String((await home.get("/download", { path })).bytes)).toBe(content);
    const renamed = (await home.patch("/rename", { path, new_name: "plain" })).data;
    expect((await home.patch("/rename", { path: renamed.path, new_name: name })).data.path).toBe(path);
    const [moved] = (await home.post("/move", { source_paths: [path], destination_path: "m␛E9/" })).data
      .files;
    const [item] = (await home.delete({ paths: [moved.path] })).data.trashed;
    expect((await home.get("/trash")).data).toMatchObject([{ name, original_path: moved.path }]);
    expect((await home.post(`/trash/${item.id}/restore`)).status).toBe(200);
  }
  expect(rawTreeOf(home.real("m\xe9"))).toEqual(TREE);
});

test.each(["zip", "tar.gz"])("names survive a copy and a .%s", async (format) => {
  const home = await oddHome();
  await home.post("/copy", { source_paths: [FOLDER], destination_path: "c␛E9/" });
  await home.post("/compress", { source_paths: [`c␛E9/${FOLDER}`], archive_path: `a␛E9.${format}` });
  await home.post("/extract", { archive_path: `a␛E9.${format}`, destination_path: "x␛E9" });
  expect(rawTreeOf(home.real("x\xe9/d\xfc"))).toEqual(TREE);
});

test("a link to such a name is followed, and gRPC spells names alike", async () => {
  const home = await oddHome();
  symlinkSync(raw("d\xfc/b\xf6r.txt"), home.real("link"));
  const { file: client } = server.client(server.root, { protocol: "grpc" });
  const userId = home.owner.id;
  const { files } = await client.listFiles({ userId, path: FOLDER });
  expect(files.map(({ name }) => name).sort()).toEqual(Object.values(NAMES).sort());
  expect(await client.getFileContent({ userId, path: "link" })).toMatchObject({ content: "file 1" });
});

test("another spelling of a path is the same path, and no daemon is given one", async () => {
  const home = await newHome(server);
  home.plant({ "ç/a": "a" });
  const intoItself = await home.post("/copy", { source_paths: ["ç"], destination_path: "␛C3␛A7/inner" });
  expect(intoItself).toMatchObject(invalid("destination_path"));
  expect(await home.post("", { name: `${"␛E9".repeat(100)}${"a".repeat(156)}` })).toMatchObject(
    invalid("name"),
  );
  const { id } = await server.root.create("/v1/domains", { name: "bytes.example", user_id: home.owner.id });
  expect(await server.root.patch(`/v1/domains/${id}`, { document_root: FOLDER })).toMatchObject(
    invalid("document_root"),
  );
});

function upload(home, parameters, folder = "d\xfc", folderType = "text/plain; charset=UTF-8") {
  const part = (rest, value) => `--XyZ\r\nContent-Disposition: form-data; name=${rest}\r\n\r\n${value}\r\n`;
  const form = `${part(`"file"; ${parameters}`, "x")}${part(`"target_path"\r\nContent-Type: ${folderType}`, folder)}--XyZ--\r\n`;
  const headers = { "content-type": "multipart/form-data; boundary=XyZ" };
  return server.root.post(`/v1/files/upload?user_id=${home.owner.id}`, raw(form), { headers });
}

test("a form's names keep their bytes, unless it states a charset that reads them", async () => {
  const home = await newHome(server);
  const stored = {
    'filename="b\xe4r.txt"': "b\xe4r.txt",
    'filename="b\xf6r.txt"': "b\xf6r.txt",
    'filename="\x97\\\x92\xe8\x95\\"': "\x97\\\x92\xe8\x95\\",
    'filename="a\\b%22.txt"': "a\\b%22.txt",
    'filename="q\\"\\\\\\""': 'q"\\"',
    'filename="C:\\Users\\ana\\old.txt"': "old.txt",
    [`filename="${utf8("s␛E9")}"`]: "s\xe9",
    "filename*=UTF-8''u%E9%27": "u\xe9'",
    "filename*=iso-8859-1'fr'l%E9": utf8("lé"),
    "filename*=Shift_JIS''%95%5C": utf8("表"),
  };
  for (const parameters of Object.keys(stored)) expect((await upload(home, parameters)).status).toBe(200);
  expect(readdirSync(raw(home.real("d\xfc")), "latin1").sort()).toEqual(Object.values(stored).sort());
  const { data } = await upload(home, 'filename="a"', "\x80", "text/plain; charset=windows-1252");
  expect(data.path).toBe(`${home.path}/€/a`);
});

// Elsewhere, a command cannot learn the bytes of its arguments.
test.runIf(process.platform === "linux")(
  "the command takes a name as its bytes or as its spelling",
  async () => {
    const [home, folder] = [await newHome(server), makeScratch()];
    onTestFinished(() => removeScratch(folder));
    writeFileSync(raw(`${folder}/b\xe4r`), "bear");
    const script = `cd "$3" && "$0" "$1" file upload b*r --user-id "$2" &&
    "$0" "$1" file download --user-id "$2" --path b␛E4r -o "$(printf 'c\\351')"`;
    const args = ["-c", script, process.execPath, MAIN, home.owner.id, folder];
    expect(await start("sh", args, variablesFor(server))).toMatchObject({ code: 0 });
    expect(rawTreeOf(home.real())["b\xe4r"]).toBe("bear");
    expect(readFileSync(raw(`${folder}/c\xe9`), "utf8")).toBe("bear");
  },
);
