#!/usr/bin/env python3
"""Runs many random bodies, a hundred to a crate, and sets aside those that do not compile.

    tests/statements/many.py COUNT [FIRST_SEED] [CHECKOUT]

CHECKOUT is another version of the project, whose compiler is tested in place of this one.
"""

import collections
import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

TESTS = Path(__file__).resolve().parent.parent
BATCH = 100
OWNER = re.compile(r"// \w+ (\d+)$")

MANIFEST = """[package]
name = "bodies"
edition = "2024"
[workspace]
[dependencies]
asm-runtime = {{ path = "{checkout}/asm-runtime", features = ["serde", "record"] }}
fastrand = "2"
postcard = {{ version = "1", default-features = false, features = ["use-std"] }}
serde = {{ version = "1", features = ["derive"] }}
serde_json = "1"
[profile.dev]
debug = false
build-override.opt-level = 1
"""

WRITER = """#[path = "{tests}/generate/statements/mod.rs"]
mod statements;
fn main() {{
    let [first, end] = [1, 2].map(|at| std::env::args().nth(at).unwrap().parse().unwrap());
    std::fs::write("symbols.rs", statements::symbols().unwrap()).unwrap();
    std::fs::write("statements.rs", statements::source(first..end, {batch}).unwrap()).unwrap();
}}
"""


def build(folder, checkout):
    """Builds the program that writes bodies. Gives the arguments by which rustc finds the libraries."""
    (folder / "src").mkdir(parents=True, exist_ok=True)
    (folder / "Cargo.toml").write_text(MANIFEST.format(checkout=checkout))
    (folder / "src/main.rs").write_text(WRITER.format(tests=TESTS, batch=BATCH))
    command = ["cargo", "build", "--quiet", "--target-dir=target", "--message-format=json"]
    output = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
    libraries = {}
    for message in map(json.loads, output.stdout.splitlines()):
        for file in message.get("filenames", []):
            if file.endswith(".rlib"):
                libraries[message["target"]["name"]] = file
    names = ["asm_runtime", "postcard", "serde", "serde_json"]
    return [f"-L{folder}/target/debug/deps"] + [f"--extern={name}={libraries[name]}" for name in names]


def refusals(errors, lines):
    """The first error of each body, by its seed."""
    found = {}
    for error in (json.loads(line) for line in errors.splitlines() if line.startswith("{")):
        spans = sorted(error["spans"], key=lambda span: not span["is_primary"])
        for span in spans if error["level"] == "error" else []:
            owner = span["file_name"].endswith("statements.rs") and OWNER.search(lines[span["line_start"] - 1])
            if owner:
                found.setdefault(int(owner[1]), error["message"])
                break
            spans.extend([span["expansion"]["span"]] if span["expansion"] else [])
    return found


def run(folder, libraries, seeds):
    """The bodies that are refused, and those that are wrong, each with the reason."""
    batch = folder / str(seeds.start)
    batch.mkdir(exist_ok=True)
    subprocess.run([folder / "target/debug/bodies", str(seeds.start), str(seeds.stop)], cwd=batch, check=True)
    rustc = ["rustc", "--edition=2024", "--test", "--error-format=json", "-Awarnings", "-o", batch / "test"]
    refused = {}
    while True:
        command = rustc + libraries + [TESTS / "statements/main.rs"]
        compiled = subprocess.run(command, env={**os.environ, "OUT_DIR": batch}, stderr=subprocess.PIPE, text=True)
        if compiled.returncode == 0:
            break
        lines = (batch / "statements.rs").read_text().split("\n")
        found = refusals(compiled.stderr, lines)
        if not found:
            sys.exit(f"an error in {batch} belongs to no body:\n{compiled.stderr[:2000]}")
        refused.update(found)
        kept = (line for line in lines if not ((owner := OWNER.search(line)) and int(owner[1]) in found))
        (batch / "statements.rs").write_text("\n".join(kept))
    tested = subprocess.run([batch / "test"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    (batch / "test").unlink()
    wrong = {int(seed): why for seed, why in re.findall(r"^seed (\d+): (.*\n.*)", tested.stdout, re.M)}
    if tested.returncode != 0 and not wrong:
        sys.exit(f"the test in {batch} has crashed:\n{tested.stdout[-2000:]}")
    return refused, wrong


def main(count, first="0", checkout=TESTS.parent):
    checkout = Path(checkout).resolve()
    folder = TESTS.parent / "target/bodies" / checkout.name
    libraries = build(folder, checkout)
    end = int(first) + int(count)
    batches = [range(start, min(start + BATCH, end)) for start in range(int(first), end, BATCH)]
    refused = {}
    wrong = {}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for more_refused, more_wrong in pool.map(lambda seeds: run(folder, libraries, seeds), batches):
            refused.update(more_refused)
            wrong.update(more_wrong)
            for seed, why in more_wrong.items():
                print(f"seed {seed}: {why}", flush=True)
    reasons = collections.defaultdict(list)
    for seed, message in refused.items():
        reasons[re.sub(r"`[^`]*`", "`..`", message)].append(seed)
    for reason, seeds in sorted(reasons.items(), key=lambda entry: -len(entry[1])):
        print(f"{len(seeds)} refused, such as seed {seeds[0]}: {reason}")
    print(f"{count} bodies: {len(wrong)} wrong, {len(refused)} refused")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
