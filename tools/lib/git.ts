import { resolve } from "node:path";

/** The paths below a folder that git tracks, or would. */
export async function unignoredFiles(folder: string): Promise<string[]> {
  const list = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  const inRepository = (await git(folder, list).catch(() => [])).filter((
    name,
  ) => name !== "./");
  if (inRepository.length > 0) return [...new Set(inRepository)];
  // Outside a repository, or ignored by one above, an empty one elsewhere makes .gitignore count.
  const empty = Deno.makeTempDirSync();
  try {
    await git(empty, ["init", "--quiet", "--bare"]);
    return await git(folder, [`--git-dir=${empty}`, "--work-tree=.", ...list]);
  } finally {
    Deno.removeSync(empty, { recursive: true });
  }
}

/** The top of the repository that holds a folder, or the folder itself if none does. */
export async function repositoryRoot(folder: string): Promise<string> {
  const [up = ""] = await git(folder, ["rev-parse", "--show-cdup"]).catch(
    () => [],
  );
  const isIgnored = await git(folder, ["check-ignore", "--quiet", "."]).then(
    () => true,
    () => false,
  );
  return isIgnored ? folder : resolve(folder, up.trim());
}

async function git(cwd: string, args: string[]): Promise<string[]> {
  const { success, stdout, stderr } = await new Deno.Command("git", {
    cwd,
    // A repository's own config could otherwise name a program for git to run.
    args: ["-c", "core.fsmonitor=false", ...args],
  }).output();
  if (!success) throw new Error(new TextDecoder().decode(stderr).trim());
  return new TextDecoder().decode(stdout).split("\0").filter(Boolean);
}
