import { Writable } from "node:stream";
import { Box, type Instance, render, Static, Text, useCursor } from "ink";
import type { ReactNode } from "react";
import { Style } from "../style.ts";
import type { Panel, ScreenFrame } from "./panel.ts";
import type { Terminal } from "./terminal.ts";
import type { Block, Look } from "./text.ts";

const RESIZE_SETTLE_MS = 100;
/** Ink lays out every cell, which takes seconds for a long diff or a resumed chat. More than this goes past it. */
const MOST_LINES_THROUGH_INK = 60;
/** Erases the screen in two parts, since tmux and others copy one that is erased whole into the scrollback. */
const WIPE = "\x1b[2;1H\x1b[J\x1b[H\x1b[2K";
const CURSOR_UP = "\x1b[A";

/** Draws frames with Ink. Ink is mounted afresh whenever something else may have changed what the screen holds. */
export class Screen {
  readonly #terminal: Terminal;
  readonly #onStale: () => void;
  readonly #style = new Style(process.stdout);
  #ink: { instance: Instance; output: InkOutput; scrollback: string[][] } | undefined;
  #printed = 0;
  #isClosed = false;
  #needsRepaint = false;
  #resizing: NodeJS.Timeout | undefined;

  /** `onStale` asks for a call of `draw`. */
  constructor(terminal: Terminal, onStale: () => void) {
    this.#terminal = terminal;
    this.#onStale = onStale;
    process.stdout.on("resize", this.repaint);
  }

  get look(): Look {
    const { stdout } = process;
    return { style: this.#style, coloured: stdout.hasColors(), width: Math.max(10, stdout.columns || 80) };
  }

  /** Ink leaves the cursor on a row of its own beneath the frame. */
  get height(): number {
    return Math.max(3, (process.stdout.rows || 24) - 1);
  }

  /** A frame without a panel is a page, which has the alternate screen to itself. */
  draw(blocks: readonly Block[], frame: ScreenFrame): void {
    if (!this.#terminal.isHeld || this.#resizing) return;
    const isPage = frame.panel === undefined;
    if (isPage !== this.#terminal.isAlternate) {
      this.#unmount();
      this.#terminal.useAlternateScreen(isPage);
    }
    if (this.#needsRepaint && this.#ink === undefined) {
      process.stdout.write(WIPE);
      if (!isPage) {
        this.#printed = this.#firstOnScreen(blocks);
        this.#needsRepaint = false;
      }
    }
    const { look } = this;
    const lines = isPage ? [] : blocks.slice(this.#printed).flatMap((block) => block(look));
    if (!isPage) this.#printed = blocks.length;
    if (lines.length > MOST_LINES_THROUGH_INK) {
      this.#unmount();
      process.stdout.write(`${lines.splice(0).join("\n")}\n`);
    }
    this.#render(lines, frame);
  }

  /** Terminals differ in how they rewrap on a resize, so the only way to know the screen is to write all of it. */
  readonly repaint = (): void => {
    if (this.#ink) this.#ink.output.isMuted = true;
    this.#unmount();
    this.#needsRepaint = true;
    clearTimeout(this.#resizing);
    this.#resizing = setTimeout(() => {
      this.#resizing = undefined;
      this.#onStale();
    }, RESIZE_SETTLE_MS).unref();
  };

  /** Gives the terminal, in its normal state, to another program or to the shell. */
  async lend<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#unmount();
    this.#terminal.release();
    try {
      return await work();
    } finally {
      if (!this.#isClosed) this.#terminal.hold();
      // A stopped process is not told of a resize. This has Node look at the size again.
      process.kill(process.pid, "SIGWINCH");
    }
  }

  /** Stops the whole foreground job, as the terminal itself would on Ctrl-Z. Returns once it is continued. */
  suspend(): Promise<void> {
    return this.lend(async () => void process.kill(0, "SIGTSTP"));
  }

  close(): void {
    this.#isClosed = true;
    process.stdout.off("resize", this.repaint);
    this.#unmount();
    this.#terminal.release();
  }

  #firstOnScreen(blocks: readonly Block[]): number {
    let first = this.#printed;
    for (let rows = 0; first > 0 && rows < this.height - 4; )
      rows += blocks[--first]?.(this.look).length ?? 0;
    return first;
  }

  #render(lines: string[], frame: ScreenFrame): void {
    const earlier = this.#ink?.scrollback ?? [];
    const scrollback = lines.length > 0 ? [...earlier, lines] : earlier;
    const tree = <ChatScreen scrollback={scrollback} frame={frame} coloured={this.look.coloured} />;
    if (this.#ink) {
      this.#ink.scrollback = scrollback;
      this.#ink.instance.rerender(tree);
      return;
    }
    const output = new InkOutput(this.look.width);
    const stdout = output as Writable as NodeJS.WriteStream;
    const instance = render(tree, { stdout, exitOnCtrlC: false, isScreenReaderEnabled: false, maxFps: 60 });
    this.#ink = { instance, output, scrollback };
  }

  /** Leaves the cursor where the frame began. */
  #unmount(): void {
    if (this.#ink === undefined) return;
    const { instance, output } = this.#ink;
    this.#render([], { above: [] });
    instance.unmount();
    output.write(CURSOR_UP);
    this.#ink = undefined;
  }
}

/** Hides resizes from Ink, which may answer one by erasing the person's whole scrollback. */
class InkOutput extends Writable {
  readonly isTTY = true;
  readonly rows = Number.POSITIVE_INFINITY;
  readonly columns: number;
  isMuted = false;

  constructor(columns: number) {
    super();
    this.columns = columns;
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, done: () => void): void {
    if (!this.isMuted) process.stdout.write(chunk);
    done();
  }
}

interface ChatScreenProps {
  /** Only ever added to. Ink writes each entry once, above the frame. */
  readonly scrollback: (readonly string[])[];
  readonly frame: ScreenFrame;
  readonly coloured: boolean;
}

function ChatScreen({ scrollback, frame, coloured }: ChatScreenProps): ReactNode {
  const { above, panel } = frame;
  return (
    <Box flexDirection="column">
      <Static items={scrollback}>{(lines, index) => <Lines key={index} lines={lines} />}</Static>
      <Lines lines={above} />
      {panel && <InputPanel panel={panel} top={above.length} coloured={coloured} />}
    </Box>
  );
}

function InputPanel({ panel, top, coloured }: { panel: Panel; top: number; coloured: boolean }): ReactNode {
  const { lines, cursor, below = [], accent } = panel;
  // The terminal's own cursor shows without colour too, and tells an input method where to compose.
  useCursor().setCursorPosition(cursor && { x: cursor.x, y: top + 1 + cursor.y });
  return (
    <>
      <Box
        borderStyle="single"
        borderLeft={false}
        borderRight={false}
        borderColor={coloured ? accent : undefined}
        borderDimColor={coloured && accent === undefined}
      >
        <Lines lines={lines} />
      </Box>
      <Lines lines={below} />
    </>
  );
}

/** Lines come wrapped. Should one be too long it is cut, as wrapping it would change the frame's height. */
function Lines({ lines }: { lines: readonly string[] }): ReactNode {
  return (
    <Box flexDirection="column">
      {lines.map((line, row) => (
        <Text key={row} wrap="truncate-end">
          {line || " "}
        </Text>
      ))}
    </Box>
  );
}
