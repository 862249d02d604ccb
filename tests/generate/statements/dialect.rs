//! One body, written out as plain Rust, as a `seq` and as a process.

#[derive(Clone, Copy)]
pub enum Dialect {
    Plain,
    Seq,
    Process,
}

/// Each sign, with its text in each dialect. A `seq` cannot return, so it leaves the loop `'body`.
const SIGNS: &[(&str, [&str; 3])] = &[
    // A symbol, and the key of a table.
    ("§", ["symbols.", "", ""]),
    ("⟨", ["[", "(", "("]),
    ("⟩", ["]", ")", ")"]),
    // A clone that a machine makes by itself.
    ("©", [".clone()", "", ""]),
    // `?` on an `Option`.
    ("‽", [".or_fault()", "?", "?"]),
    // `?` on a `Result`.
    ("«", ["", "(match ", ""]),
    ("»", ["?", " { Ok(it) => it, Err(why) => { outcome = Err(why); break 'body } })", "?"]),
    // `return` without a value, and with one.
    ("↩", ["return Ok(0)", "break 'body", "return"]),
    ("⌈", ["return ", "{ outcome = ", "return "]),
    ("⌉", ["", "; break 'body }", ""]),
    // The final value.
    ("⌊", ["", "outcome = ", ""]),
    ("⌋", ["", ";", ""]),
    // Outside a process, queries and processes are functions of the same names.
    ("⏸", ["", "", ".await"]),
    ("↯", ["", "", "if broken { fail; }"]),
    ("⚠", ["", "", ""]),
    ("⊣", ["", "", ""]),
    ("for x: u32 in", ["for x in", "for x in", "for x: u32 in"]),
];

/// Brackets around text that only some dialects have.
const OPTIONAL: &[(char, char, [bool; 3])] = &[
    ('⟪', '⟫', [true, false, false]),
    ('⟦', '⟧', [true, true, false]),
    ('⦃', '⦄', [false, false, true]),
];

pub fn write(body: &str, dialect: Dialect) -> String {
    let mut text = body.to_string();
    for &(open, close, is_kept) in OPTIONAL {
        let pieces = text.split([open, close]).enumerate();
        let kept = pieces.filter(|(at, _)| at % 2 == 0 || is_kept[dialect as usize]);
        text = kept.map(|(_, piece)| piece).collect();
    }
    for (sign, texts) in SIGNS {
        text = text.replace(sign, texts[dialect as usize]);
    }
    if text.contains("'body") {
        text = format!("'body: loop {{ {text} break; }}");
    }
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
