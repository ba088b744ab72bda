import { createInterface } from "node:readline";
import { obey } from "./commands.mjs";

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await obey(JSON.parse(line))));
}
