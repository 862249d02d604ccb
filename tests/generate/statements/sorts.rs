//! The types that bodies use, the symbols that have them, and the ways from a value to its parts.

pub struct Sort {
    pub name: &'static str,
    pub rust: &'static str,
    pub initial: &'static str,
}

const fn sort(name: &'static str, rust: &'static str, initial: &'static str) -> Sort {
    Sort { name, rust, initial }
}

/// An alias is a second entry of the same name.
pub const SORTS: &[Sort] = &[
    sort("Int", "u32", "5"),
    sort("List", "Vec<u32>", "vec![3, 8, 4, 1]"),
    sort("List", "Jobs", "vec![7, 2, 9]"),
    sort("Maybe", "Option<u32>", "Some(6)"),
    sort("Maybe", "Slot", "Some(3)"),
    sort("Text", "String", r#"String::from("ab")"#),
    sort("Pair", "(u32, u32)", "(1, 2)"),
    sort("Queue", "VecDeque<u32>", "VecDeque::from([4, 5, 6])"),
    sort("Map", "BTreeMap<u32, u32>", "small_map()"),
    sort("Rows", "Vec<Vec<u32>>", "small_rows()"),
    sort("Groups", "BTreeMap<u32, Vec<u32>>", "small_groups()"),
    sort("Cache", "Cache", "Cache::new(2)"),
    sort("Directory", "BTreeMap<u32, Cache>", "small_directory()"),
    sort("Shelves", "Vec<Counted<Vec<u32>>>", "vec![Counted::new(vec![3, 1, 4]); 2]"),
    sort("Session", "Option<Cache>", "Some(Cache::new(5))"),
    sort("City", "City", "City::new()"),
    sort("Boxed", "Box<Cache>", "Box::new(Cache::new(3))"),
    sort("CountedList", "Counted<Vec<u32>>", "Counted::new(vec![2, 6, 5])"),
    sort("CountedCache", "Counted<Cache>", "Counted::new(Cache::new(4))"),
    sort("Stack", "Stack", "Stack(vec![9, 4, 7])"),
    sort("Grid", "Grid", "Grid::new()"),
    sort("Tally", "Tally", "Tally::default()"),
];

/// Symbols without parameters, with their types as `SORTS` spells them.
pub const SYMBOLS: &[(&str, &str)] = &[
    ("n", "u32"),
    ("list", "Vec<u32>"),
    ("jobs", "Jobs"),
    ("maybe", "Option<u32>"),
    ("slot", "Slot"),
    ("text", "String"),
    ("pair", "(u32, u32)"),
    ("queue", "VecDeque<u32>"),
    ("map", "BTreeMap<u32, u32>"),
    ("rows", "Vec<Vec<u32>>"),
    ("groups", "BTreeMap<u32, Vec<u32>>"),
    ("cache", "Cache"),
    ("directory", "BTreeMap<u32, Cache>"),
    ("shelves", "Vec<Counted<Vec<u32>>>"),
    ("session", "Option<Cache>"),
    ("city", "City"),
    ("boxed", "Box<Cache>"),
    ("counted", "Counted<Vec<u32>>"),
    ("guarded", "Counted<Cache>"),
    ("stack", "Stack"),
    ("grid", "Grid"),
    ("tally", "Tally"),
];

/// A symbol with the keys 0, 1 and 2. It is an array in plain Rust.
pub struct Table {
    pub name: &'static str,
    pub sort: &'static str,
    pub parameter: &'static str,
    pub cell: &'static str,
}

const SPARSE: &str = "key: usize";
const DENSE: &str = "key: usize in 0..3";

pub const TABLES: &[Table] = &[
    Table { name: "scores", sort: "IntTable", parameter: SPARSE, cell: "u32" },
    Table { name: "inboxes", sort: "ListTable", parameter: SPARSE, cell: "Vec<u32>" },
    Table { name: "cells", sort: "IntTable", parameter: DENSE, cell: "u32" },
    Table { name: "caches", sort: "CacheTable", parameter: DENSE, cell: "Cache" },
];

pub fn spelled(rust: &str) -> &'static Sort {
    SORTS.iter().find(|sort| sort.rust == rust).unwrap_or_else(|| panic!("no sort is {rust}"))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Field,
    /// It calls `Index` or `Deref`, so the arguments of a method cannot read its receiver.
    Call,
    /// Rust finds the call by itself, before a `.` or a `[`.
    Implicit,
}

/// One step from a value to a part. Its text is a form that follows the value, unless it is `*`.
pub struct Step {
    pub from: &'static str,
    pub to: &'static str,
    pub text: &'static str,
    pub way: Way,
}

const fn step(from: &'static str, text: &'static str, to: &'static str, way: Way) -> Step {
    Step { from, to, text, way }
}

const STEPS: &[Step] = &[
    step("List", "[$Index]⚠", "Int", Way::Call),
    step("Queue", "[$Index]⚠", "Int", Way::Call),
    step("Pair", ".0", "Int", Way::Field),
    step("Pair", ".1", "Int", Way::Field),
    step("Rows", "[$Index]", "List", Way::Call),
    step("Cache", ".hits", "Int", Way::Field),
    step("Cache", ".misses", "Int", Way::Field),
    step("Cache", ".log", "List", Way::Field),
    step("Cache", ".spare", "Maybe", Way::Field),
    step("City", ".people", "Int", Way::Field),
    step("City", ".name", "Text", Way::Field),
    step("Boxed", "*", "Cache", Way::Call),
    step("Boxed", "", "Cache", Way::Implicit),
    step("CountedList", "*", "List", Way::Call),
    step("CountedList", "", "List", Way::Implicit),
    step("CountedList", ".inner", "List", Way::Field),
    step("CountedList", ".borrows", "Int", Way::Field),
    step("CountedCache", "*", "Cache", Way::Call),
    step("CountedCache", "", "Cache", Way::Implicit),
    step("Stack", "*", "List", Way::Call),
    step("Stack", "", "List", Way::Implicit),
    step("Stack", ".0", "List", Way::Field),
    step("Grid", "[($Index, $Index)]", "Int", Way::Call),
    step("Grid", ".cells[$Index]", "Int", Way::Call),
    step("Tally", "[$Key]", "Int", Way::Call),
    step("Tally", ".0", "Map", Way::Field),
    step("IntTable", "⟨$Index⟩", "Int", Way::Call),
    step("ListTable", "⟨$Index⟩", "List", Way::Call),
    step("CacheTable", "⟨$Index⟩", "Cache", Way::Call),
];

/// Every way from a value of one sort to a part of another.
pub fn paths(from: &str, to: &str) -> Vec<Vec<&'static Step>> {
    if from == to {
        return vec![Vec::new()];
    }
    let mut found = Vec::new();
    for first in STEPS.iter().filter(|step| step.from == from) {
        for mut path in paths(first.to, to) {
            path.insert(0, first);
            found.push(path);
        }
    }
    found
}
