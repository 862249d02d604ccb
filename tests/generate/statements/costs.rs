//! Random bodies that cost plain Rust the same however large their data is, for `tests/costs`.
//!
//! `§` stands before a root. It is a symbol, a process's variable, or a field of one.

use std::fmt::{self, Write};

use super::dialect::{Dialect, write};

const BODIES: u64 = 12;

/// `tests/costs` has their types and initial values.
const ROOTS: &[(&str, &str)] = &[
    ("items", "Vec<Item>"),
    ("rows", "Vec<Vec<Item>>"),
    ("book", "BTreeMap<u32, VecDeque<Item>>"),
    ("accounts", "HashMap<String, Account>"),
    ("owners", "Vec<Account>"),
    ("shop", "Account"),
    ("session", "Option<Account>"),
    ("phase", "Phase"),
];

/// Each `#` is a small number, and each `@` is what a name such as `@Account` stands for below.
const STATEMENTS: &[&str] = &[
    "§items[#].0 += 1;",
    "§items.swap(#, #);",
    "for i in [#, #, #] { §items[i].0 += 1; }",
    "if let Some(item) = §items.get_mut(#) { item.0 += 1; }",
    "§items.last_mut()‽.0 += 1;",
    "§rows[#][#] = Item(#);",
    "§rows[#].push(Item(#));",
    "{ let r = &mut §rows[#]; @List }",
    "if let Some(r) = §rows.get_mut(#) { @List }",
    "{ let r = §rows.first_mut().unwrap(); @List }",
    "§rows.last_mut()‽.push(Item(#));",
    "§book.entry(#).or_default().push_back(Item(#));",
    "§book.entry(9 + #).or_insert_with(VecDeque::new).push_back(Item(#));",
    "§book.get_mut(&#).unwrap().pop_front();",
    "{ let q = §book.entry(#).or_default(); @Queue }",
    "{ let q = §book.get_mut(&#)‽; @Queue }",
    "match §book.get_mut(&(3 * #)) { Some(q) => { @Queue } None => { §shop.cents += 1; } }",
    r##"§accounts.get_mut("#").unwrap().cents += 1;"##,
    r##"§accounts.get_mut("#")‽.history.push(Item(#));"##,
    r##"§accounts.entry("#".to_string()).or_default().tags.entry(#).or_default().push(Item(#));"##,
    r##"if let Some(a) = §accounts.get_mut(&"#".to_string()) { @Account }"##,
    r##"{ let Some(a) = §accounts.get_mut("#") else { panic!() }; @Account }"##,
    "{ let a = &mut §owners[#]; @Account }",
    "§owners[#].history[#].0 += 1;",
    "{ let a = &mut §shop; @Account }",
    "§shop.history.push(Item(§shop.balance()));",
    "if §shop.history.first() == Some(&Item(#)) { §shop.cents += 1; }",
    "if let Some(a) = §session.as_mut() { @Account }",
    "if let Some(a) = &mut §session { @Account }",
    "if let Some(ref mut a) = §session { @Account }",
    "{ let Account { history: r, cents, .. } = &mut §owners[#]; *cents += 1; @List }",
    "match &mut §phase { Phase::Open(r) | Phase::Paused(r, _) => { @List } Phase::Closed => {} }",
    "{ let r = if §shop.cents % 2 == 0 { &mut §items } else { &mut §rows[#] }; @List }",
    "{ let a = match §shop.cents % 3 { 0 => &mut §shop, 1 => &mut §owners[#], _ => &mut §owners[3] }; @Account }",
    "{ let (r, cents) = (&mut §items, &mut §shop.cents); *cents += 1; @List }",
    "{ let (r, other) = if # == 1 { (&mut §items, &mut §rows[#]) } else { (&mut §rows[#], &mut §items) }; other.push(Item(#)); @List }",
    "{ let a = &mut §shop; let r = if a.cents % 2 == 0 { &mut a.history } else { &mut §items }; @List }",
    "for _ in 0..3 { @Statement }",
    "if §shop.cents % 2 == 0 { @Statement } else { @Statement }",
];

const PARTS: &[(&str, &[&str])] = &[
    (
        "@List",
        &[
            "r.push(Item(#));",
            "r[#].0 += 1; r.pop();",
            "r[#] = Item(r.len() as u32);",
            "r.extend([Item(#), Item(#)]); r.swap_remove(#);",
            "if let Some(item) = r.last_mut() { item.0 *= 2; }",
        ],
    ),
    (
        "@Queue",
        &[
            "q.push_back(Item(#)); q.pop_front();",
            "let front = q.front_mut().unwrap(); front.0 += 1; if front.0 % 2 == 0 { q.pop_front(); }",
            "while q.len() % 4 != 1 { q.pop_back(); }",
        ],
    ),
    (
        "@Account",
        &[
            "a.cents += #;",
            "a.cents = a.balance() + 1; a.name = a.cents.to_string();",
            "a.history.push(Item(a.cents));",
            "(*a).history[#].0 += 1;",
            "double(&mut a.cents);",
            "let r = &mut a.history; @List",
            "let r = a.tags.get_mut(&0).unwrap(); @List a.cents += 1;",
            "let cents = &mut a.cents; a.history.pop(); *cents += 1;",
        ],
    ),
    ("@Statement", STATEMENTS),
];

fn filled(form: &str, random: &mut fastrand::Rng) -> String {
    let mut text = form.to_string();
    while let Some((name, forms)) = PARTS.iter().find(|(name, _)| text.contains(name)) {
        text = text.replacen(name, forms[random.usize(..forms.len())], 1);
    }
    text.chars().map(|sign| if sign == '#' { random.char('0'..'3') } else { sign }).collect()
}

/// The first bodies have each form once.
fn body(seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let own = STATEMENTS.iter().skip(seed as usize).step_by(BODIES as usize);
    let mut forms: Vec<_> = own.copied().chain(["@Statement"; 2]).collect();
    random.shuffle(&mut forms);
    forms.into_iter().map(|form| filled(form, &mut random)).collect::<Vec<_>>().join(" ")
}

/// The machines `InSeq`, `InSymbols` and `InVariables`, and the bodies as plain Rust.
pub fn source() -> Result<String, fmt::Error> {
    let [mut in_seq, mut in_symbols, mut in_variables, mut plain] = [const { String::new() }; 4];
    for seed in 0..BODIES {
        let body = body(seed);
        let text = write(&body, Dialect::Process);
        let in_fields = write(&body.replace('§', "data."), Dialect::Process);
        writeln!(in_seq, "{seed} => {{ seq {{ rounds += 1; {text} if broken {{ fail; }} }} }}")?;
        writeln!(in_symbols, "{seed} => {{ {text} }}")?;
        writeln!(in_variables, "{seed} => {{ {in_fields} }}")?;
        writeln!(
            plain,
            "({text:?}, |symbols| {{ {} }}),",
            write(&body.replace('‽', ".unwrap()"), Dialect::Plain)
        )?;
    }
    let symbols: String = ROOTS
        .iter()
        .map(|(name, ty)| format!("dynamic {name}: {ty} = start.{name}.clone();"))
        .collect();
    let common = "static seed: u64; static start: Data; dynamic broken: bool = false;";
    Ok(format!(
        "pub const BODIES: &[(&str, fn(&mut Data))] = &[{plain}];
        asm_runtime::asm! {{ pub machine InSeq {{
            {common} {symbols} dynamic rounds: u32 = 0;
            rule main {{ match seed {{ {in_seq} _ => fail }} }}
        }} }}
        asm_runtime::asm! {{ pub machine InSymbols {{
            {common} {symbols} external go;
            process main {{ loop {{ go.await; match seed {{ {in_symbols} _ => fail }} if broken {{ fail; }} }} }}
        }} }}
        asm_runtime::asm! {{ pub machine InVariables {{
            {common} dynamic result: Data = Data::default(); external go: bool;
            process main {{
                let mut data: Data = start.clone();
                while go.await {{ match seed {{ {in_variables} _ => fail }} if broken {{ fail; }} }}
                result := data;
            }}
        }} }}"
    ))
}
