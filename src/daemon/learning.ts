import { stateDirOf } from "../client/locations";
import { PathFilter } from "../formats/path-filter";
import { ownPeer, type Peer } from "../kernel/addon";
import { realFolder } from "../kernel/mounts";
import type { Invocation } from "../kernel/processes";
import type { Model } from "../model/model";
import type { GuessMessage } from "../model/process-run";
import { Learner } from "../observe/learner";
import { Opens } from "../observe/opens";
import { modelSettings } from "../predict/ppm/settings";
import { asFolder } from "../protocol/paths";
import type { ModelStatus, ObserverStatus } from "../protocol/status";
import { openModel } from "./model-access";
import type { Settings } from "./settings";
import { LEARNING_PATIENCE_MS } from "./tuning";

export interface LearningStatus {
  model: ModelStatus;
  observer: ObserverStatus;
}

export interface LearningHost {
  guessed(message: GuessMessage): void;
  changed(): void;
  warn(message: string): void;
}

function withPatience(work: Promise<unknown>): Promise<unknown> {
  return new Promise((done, fail) => {
    const timer = setTimeout(done, LEARNING_PATIENCE_MS);
    work.then(done, fail).finally(() => clearTimeout(timer));
  });
}

/** The observer, the learner and the model together. The daemon gives them a thread; `run` has them on its own. */
export class Learning {
  readonly model: Model;
  readonly opens: Opens;
  private readonly learner: Learner;

  constructor(
    private readonly settings: Settings,
    onlyRuns: boolean,
    private readonly host: LearningHost,
  ) {
    this.model = openModel(settings, { warn: host.warn, saved: host.changed }, true);
    this.learner = new Learner({
      model: this.model,
      settings: modelSettings(settings),
      onlyRuns,
      send: host.guessed,
      changed: host.changed,
      mayBeCold: () => this.opens.stayAwake(),
      woke: () => this.opens.unmute(),
    });
    const filter = new PathFilter(settings.include ?? [], settings.exclude ?? [], realFolder(stateDirOf(settings)));
    this.opens = new Opens(filter, this.learner, true);
  }

  /** `defaults` are the folders to watch when the settings name none. */
  async observe(defaults: Record<"fanotify" | "inotify", string[]>): Promise<void> {
    const { watch, observer = "auto" } = this.settings;
    await withPatience(
      this.opens.start(observer, { fanotify: watch ?? defaults.fanotify, inotify: watch ?? defaults.inotify }),
    );
    if (this.opens.failure !== undefined) this.host.warn(this.opens.failure);
  }

  /** Returns whether what the command opens will be seen, and known to be its own. */
  joinRun(peer: Peer, command: Invocation, inPlace: boolean): boolean {
    const { kind, roots } = this.opens;
    if (kind === "off" || (kind === "inotify" && peer.credentials.uid !== ownPeer().credentials.uid)) return false;
    this.learner.joinRun(peer, command, inPlace);
    const { executable, directory, words } = command;
    return [executable, asFolder(directory), ...words].some((path) =>
      roots.some((root) => asFolder(path).startsWith(root)),
    );
  }

  /** The peer says what it and its descendants read, so they need no guesses. */
  ignore(peer: Peer): void {
    this.learner.ignore(peer);
  }

  leave(pid: number): void {
    this.learner.leave(pid);
  }

  endFinishedRuns(): void {
    this.learner.endFinishedRuns();
  }

  rest(processRun: number): void {
    this.learner.rest(processRun);
  }

  status(): LearningStatus {
    const { opens, hinted, hintedAndOpened, unguessedOpens } = this.learner.score;
    const share = (of: number): number | null => (of === 0 ? null : Math.round((1000 * hintedAndOpened) / of) / 1000);
    const { files, database } = this.model;
    const model = {
      files,
      sizeBytes: database.sizeBytes,
      opens: opens + unguessedOpens,
      predicted: hinted,
      precision: share(hinted),
      coverage: share(opens),
    };
    return { model, observer: this.opens.status() };
  }

  /** Learns from the opens that are still queued, and saves the model. */
  async stop(): Promise<void> {
    this.opens.stop();
    await withPatience(this.learner.finish());
    this.model.save();
    this.model.database.close();
  }
}
