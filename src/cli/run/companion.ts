// What native/launcher starts beside a `run`. companion-tasks.ts says what its words and descriptors mean.
import { runModule } from "../code-cache";

runModule("cli/run/companion-tasks");
