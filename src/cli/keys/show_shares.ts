/** Hands new shares out: on a terminal to one holder at a time, and otherwise a page each. */
import { shareSheets, type Subject } from "../../keys/encoding/shares/sheet.ts";
import type { Quorum } from "../../keys/encoding/shares/slip39.ts";
import { placeIn, wordsIn } from "../../keys/encoding/typed_words.ts";
import { note, printOnlyCopy, printOwnText, warn } from "../output/terminal.ts";
import { askLines } from "./ask_shares.ts";
import { askHidden } from "./hidden_input.ts";

/** A terminal's second screen has no scrollback. It is wiped too, for one that has no such screen. */
const [ENTER_SCREEN, LEAVE_SCREEN] = ["\x1b[?1049h\x1b[2J\x1b[H", "\x1b[2J\x1b[H\x1b[?1049l"];

function showBriefly(sheet: string): void {
  const leave = (): void => printOwnText(LEAVE_SCREEN);
  // Control-C ends the program from inside the question.
  addEventListener("unload", leave);
  printOwnText(`${ENTER_SCREEN}${sheet}\n\n`);
  askHidden("Press Enter when all of this is on paper");
  removeEventListener("unload", leave);
  leave();
}

/** The numbers of the words that the holder gets wrong. None where the holder declines. */
function wrongInCopy(sheet: string): number[] {
  const words = wordsIn(sheet);
  const question = "To check the copy, type its words (Enter alone skips this)";
  const copy = askLines(question, ({ length }) => length === 0 || length >= words.length);
  if (copy.length === 0) return [];
  const places = [...(copy.length > words.length ? copy : words).keys()];
  const wrong = places.filter((i) => placeIn(words.slice(i, i + 1), copy[i] ?? "") < 0);
  if (wrong.length === 0) note("the copy is right");
  return wrong.map((i) => i + 1);
}

function handOut(sheet: string, which: string): void {
  while (true) {
    askHidden(`Press Enter when only the holder of ${which} can see the screen`);
    showBriefly(sheet);
    const wrong = wrongInCopy(sheet);
    if (wrong.length === 0) return;
    note(`the copy differs at word ${wrong.join(", ")}; the share is shown again`);
  }
}

export async function showShares(subject: Subject, quorum: Quorum): Promise<void> {
  const sheets = await shareSheets(subject, quorum);
  if (Deno.stdin.isTerminal() && Deno.stdout.isTerminal()) {
    for (const [i, sheet] of sheets.entries()) handOut(sheet, `share ${i + 1} of ${quorum.count}`);
    return;
  }
  printOnlyCopy(sheets.join("\n\f"));
  warn(
    `the output holds all ${quorum.count} shares, and is as secret as the key until they are apart`,
  );
}
