//! The order of each crate's modules. A module may import only those before it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const RUNTIME: &[&str] = &[
    "hint",
    "api",
    "contract",
    "table",
    "operators",
    "write",
    "clauses",
    "engine",
    "machine",
    "layers",
];

const HOST: &[&str] = &[
    "error", "time", "checksum", "limits", "retry", "durable", "pure", "key", "kind", "monitor",
    "summary", "backend", "sqlite", "restate", "host", "handler", "machines", "builder",
];

const COMPILER: &[&str] = &[
    "tokens",
    "errors",
    "types",
    "std_methods",
    "syntax",
    "modules",
    "desugar",
    "model",
    "lower",
    "analysis",
    "generate",
];

/// A module's path from the root of its crate.
type Module = Vec<String>;

/// Each module that has a file, with those that it names.
type Imports = BTreeMap<Module, BTreeSet<Module>>;

#[test]
fn the_runtime_imports_only_downward() {
    assert_eq!(upward(&imports("asm-runtime"), RUNTIME), [""; 0]);
}

#[test]
fn no_layer_sees_the_engine() {
    let imports = imports("asm-runtime");
    let seen = edges(&imports).filter(|(from, to)| from[0] == "layers" && to[0] == "engine");
    assert_eq!(seen.map(describe).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn the_host_imports_only_downward() {
    assert_eq!(upward(&imports("asm-durable"), HOST), [""; 0]);
}

#[test]
fn the_files_of_the_host_form_no_circle() {
    assert_eq!(circular(imports("asm-durable")), [""; 0]);
}

#[test]
fn a_stage_of_the_compiler_imports_only_earlier_ones() {
    assert_eq!(upward(&imports("asm-macros"), COMPILER), [""; 0]);
}

#[test]
fn a_breach_is_found_however_it_is_spelled() {
    for text in [
        "use crate::high::Thing;",
        "use crate::{low::Other, high::{self, Thing}};",
        "use super::super::high::Thing;",
        "fn f() { crate::high::g(); }",
    ] {
        let sources = [("low/inner", text), ("high", "use crate::low::inner::f;")];
        let sources = sources.map(|(path, text)| (module_of(Path::new(path)), text.to_owned()));
        let imports = resolve(&sources.into());
        assert_eq!(upward(&imports, &["low", "high"]), ["low::inner imports high"], "{text}");
        assert_eq!(circular(imports).len(), 2, "{text}");
    }
}

fn edges(imports: &Imports) -> impl Iterator<Item = (&Module, &Module)> {
    imports.iter().flat_map(|(from, imported)| imported.iter().map(move |to| (from, to)))
}

fn describe((from, to): (&Module, &Module)) -> String {
    format!("{} imports {}", from.join("::"), to.join("::"))
}

fn upward(imports: &Imports, order: &[&str]) -> Vec<String> {
    let rank = |module: &Module| {
        let rank = order.iter().position(|name| *name == module[0]);
        rank.unwrap_or_else(|| panic!("`{}` has no place in the order of modules", module[0]))
    };
    imports.keys().for_each(|module| _ = rank(module));
    edges(imports).filter(|(from, to)| rank(from) < rank(to)).map(describe).collect()
}

/// The imports that are left once every module that is on no circle has been taken away.
fn circular(mut imports: Imports) -> Vec<String> {
    loop {
        let imported: BTreeSet<_> = imports.values().flatten().cloned().collect();
        let before: BTreeSet<_> = imports.keys().cloned().collect();
        imports.retain(|module, targets| {
            targets.retain(|target| before.contains(target));
            imported.contains(module) && !targets.is_empty()
        });
        if imports.len() == before.len() {
            return edges(&imports).map(describe).collect();
        }
    }
}

fn imports(package: &str) -> Imports {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(package).join("src");
    let mut sources = BTreeMap::new();
    for file in rust_files(&root) {
        let module = module_of(file.strip_prefix(&root).unwrap());
        // The root and the unit tests stand above all modules.
        if module != ["lib"] && module[0] != "tests" {
            sources.insert(module, fs::read_to_string(file).unwrap());
        }
    }
    resolve(&sources)
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

fn module_of(file: &Path) -> Module {
    let path = file.with_extension("");
    let names = path.iter().map(|name| name.to_str().unwrap().to_owned());
    names.filter(|name| name != "mod").collect()
}

/// Follows each path that starts with `crate`, `super` or a child module to the file that it ends in.
fn resolve(sources: &BTreeMap<Module, String>) -> Imports {
    let mut imports = Imports::new();
    for (module, text) in sources {
        let imported = imports.entry(module.clone()).or_default();
        for path in paths(text) {
            let mut target = module.clone();
            for name in path {
                match name {
                    "crate" => target.clear(),
                    "super" => drop(target.pop()),
                    name => target.push(name.to_owned()),
                }
            }
            let mut prefixes = (1..=target.len()).rev().map(|length| &target[..length]);
            let file = prefixes.find(|prefix| sources.contains_key(*prefix));
            imported.extend(file.filter(|file| *file != module).map(<[String]>::to_vec));
        }
    }
    imports
}

/// The paths of two names or more, with the braces of a `use` spread out. Comments, strings and the
/// exported macros' `$crate` name nothing that the module itself depends on.
fn paths(text: &str) -> Vec<Vec<&str>> {
    let code = text.lines().map(|line| line.split("//").next().unwrap());
    let code = code.flat_map(|line| line.split('"').step_by(2));
    let mut paths = Vec::new();
    let mut path = Vec::new();
    // The prefix that each open brace gives to the paths inside it.
    let mut prefixes: Vec<Vec<&str>> = Vec::new();
    let mut colons = 0;
    for token in code.flat_map(tokens) {
        let continues = colons == 2;
        colons = if token == ":" { colons + 1 } else { 0 };
        if token == ":" {
            continue;
        }
        if !continues {
            paths.push(std::mem::replace(&mut path, prefixes.last().cloned().unwrap_or_default()));
        }
        match token {
            "{" => prefixes.push(std::mem::take(&mut path)),
            "}" => drop(prefixes.pop()),
            name if name.starts_with(is_in_name) => path.push(name),
            _ => {}
        }
    }
    paths.retain(|path| path.len() > 1 && path[0] != "$crate");
    paths
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '$'
}

/// Names, and single characters of any other sort.
fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start();
        let first = text.chars().next()?;
        let name = text.find(|c| !is_in_name(c)).unwrap_or(text.len());
        let token;
        (token, text) = text.split_at(name.max(first.len_utf8()));
        Some(token)
    })
}
