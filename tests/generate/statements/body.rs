//! Draws a body by filling forms. A form that does not suit its scope gives `None`, and another is tried.

use std::mem;

use super::forms::{BOOL, COMPOUND, FALLIBLE, INT, PAUSE, QUESTION, SIMPLE, STOPPED, WAIT};
use super::order::{Event, is_as_in_rust};
use super::scope::{Access, Kind, Root, Scope};
use super::sorts::{SORTS, SYMBOLS, TABLES, spelled};

const TRIES: usize = 30;
const TERM_DEPTH: usize = 2;

pub struct Body {
    /// It has the signs of `dialect`.
    pub text: String,
    /// The type of the process's result, if it has one.
    pub result: Option<&'static str>,
    pub has_user_deref: bool,
}

pub struct Generator {
    pub random: fastrand::Rng,
    /// Those of the statement that is being drawn.
    pub events: Vec<Event>,
    pub has_user_deref: bool,
    statements_left: usize,
}

pub fn body(seed: u64) -> Body {
    let mut random = fastrand::Rng::with_seed(seed);
    let results = [None, None, None, None, Some("Result<u32, String>"), Some("Fallible<u32>")];
    let result = results[random.usize(..results.len())];
    let scope = Scope {
        roots: few_symbols(&mut random),
        loops: Vec::new(),
        can_return: true,
        can_pause: true,
        is_fallible: result.is_some(),
        depth: TERM_DEPTH,
    };
    // Short bodies are the likeliest, since they find more for the time that they take to compile.
    let statements_left = random.usize(3..=6).min(random.usize(3..=6));
    let mut generator =
        Generator { random, events: Vec::new(), has_user_deref: false, statements_left };
    let mut text = generator.block(scope, usize::MAX) + " ↯";
    text += if result.is_some() { " ⌊Ok(1)⌋" } else { " ⟪Ok(0)⟫" };
    Body { text, result, has_user_deref: generator.has_user_deref }
}

/// A body has few symbols, so that its statements meet on them.
fn few_symbols(random: &mut fastrand::Rng) -> Vec<Root> {
    let singles = SYMBOLS.iter().map(|&(name, rust)| (name, spelled(rust).name));
    let mut all: Vec<_> = singles.chain(TABLES.iter().map(|it| (it.name, it.sort))).collect();
    random.shuffle(&mut all);
    all.truncate(random.usize(2..=3));
    // The `derived` symbols read these two.
    let often = [("list", "List"), ("cache", "Cache")][random.usize(..2)];
    if random.bool() && !all.contains(&often) {
        all[0] = often;
    }
    let root = |(name, sort)| Root { name, sort, kind: Kind::Symbol, access: Access::Change };
    all.into_iter().map(root).collect()
}

/// Splits `text` where its leading characters stop passing `test`.
fn split_leading(text: &str, test: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !test(c)).unwrap_or(text.len()))
}

impl Generator {
    fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    /// At least one statement and at most `most`, and then a note of its variables in `trace`.
    fn block(&mut self, mut scope: Scope, most: usize) -> String {
        let outer_events = mem::take(&mut self.events);
        let mut statements = Vec::new();
        let mut declared = Vec::new();
        for at in 0..most {
            self.statements_left = self.statements_left.saturating_sub(1);
            let has_successor = at + 1 < most && self.statements_left > 0;
            if has_successor && self.chance(if at == 0 { 35 } else { 10 }) {
                let (text, root) = self.declaration(&scope);
                statements.push(text);
                scope.bind(root);
                declared.retain(|name| *name != root.name);
                declared.push(root.name);
            } else {
                statements.push(self.statement(&scope));
            }
            if self.statements_left == 0 {
                break;
            }
            if self.chance(30) {
                statements.push("↯".into());
            }
        }
        if !declared.is_empty() {
            statements.push(format!("§trace.push(digest(&(&{},)));", declared.join(", &")));
        }
        self.events = outer_events;
        statements.join(" ")
    }

    fn declaration(&mut self, scope: &Scope) -> (String, Root) {
        let names = scope.roots.iter().filter(|root| !root.sort.ends_with("Table"));
        let shadowed = self.random.choice(names.collect::<Vec<_>>());
        let name = match shadowed {
            Some(root) if self.chance(20) => root.name,
            _ => ["a", "b"][self.random.usize(..2)],
        };
        let of = match self.random.u8(..10) {
            0..2 => spelled("u32"),
            2..4 => spelled("Vec<u32>"),
            4..6 => spelled("Cache"),
            _ => &SORTS[self.random.usize(..SORTS.len())],
        };
        let value = match of.name {
            "Int" => self.whole_statement(&["$Wait"], scope),
            _ if self.chance(40) => {
                self.place(".", of.name, "©", &mut scope.clone()).map(|it| it + "©")
            }
            _ => None,
        };
        let text = format!("let mut {name}: {} = {};", of.rust, value.unwrap_or(of.initial.into()));
        (text, Root { name, sort: of.name, kind: Kind::Variable, access: Access::Change })
    }

    fn statement(&mut self, scope: &Scope) -> String {
        let forms = match self.random.u8(..100) {
            0..15 if scope.can_pause => PAUSE,
            15..21 if scope.can_pause && self.statements_left > 0 => &[STOPPED],
            15..52 if self.statements_left > 0 => COMPOUND,
            _ => SIMPLE,
        };
        self.whole_statement(forms, scope).unwrap_or("nothing();".into())
    }

    fn whole_statement(&mut self, forms: &[&'static str], scope: &Scope) -> Option<String> {
        let statements_left = self.statements_left;
        (0..TRIES).find_map(|_| {
            self.statements_left = statements_left;
            self.events.clear();
            self.one_of(forms, scope).filter(|_| is_as_in_rust(&self.events))
        })
    }

    fn one_of(&mut self, forms: &[&'static str], scope: &Scope) -> Option<String> {
        let events = self.events.len();
        let statements_left = self.statements_left;
        for _ in 0..TRIES {
            let form = forms[self.random.usize(..forms.len())];
            // Forms without places suit every scope, and would crowd out the others.
            if !form.contains('@') && self.chance(50) {
                continue;
            }
            if let Some(text) = self.fill(form, scope.clone()) {
                return Some(text);
            }
            self.events.truncate(events);
            self.statements_left = statements_left;
        }
        None
    }

    pub fn fill(&mut self, form: &'static str, mut scope: Scope) -> Option<String> {
        let mut text = String::new();
        let mut last_place = String::new();
        let mut label = None;
        let mut rest = form;
        loop {
            let (literal, hole) = split_leading(rest, |c| c != '$' && c != '@');
            self.note_signs(literal, &scope)?;
            text += literal;
            if let Some(after) = hole.strip_prefix("@_") {
                text += &last_place;
                rest = after;
            } else if let Some(after) = hole.strip_prefix("$Label") {
                label = self.chance(60).then(|| format!("'loop_{}", scope.loops.len()));
                text.extend(label.iter().map(|label| format!("{label}:")));
                rest = after;
            } else if let Some(after) = hole.strip_prefix('@') {
                let (sign, after) = split_leading(after, |c| !c.is_alphabetic());
                let (of, after) = split_leading(after, char::is_alphabetic);
                last_place = self.place(sign, of, after, &mut scope)?;
                text += &last_place;
                rest = after;
            } else if let Some(after) = hole.strip_prefix('$') {
                let (name, after) = split_leading(after, char::is_alphabetic);
                let bound = after.strip_prefix('[').and_then(|after| after.split_once(']'));
                let (bindings, after) = bound.unwrap_or(("", after));
                let mut inner = scope.clone();
                inner.bind_all(bindings);
                if name.ends_with("Loop") {
                    inner.loops.push(label.take());
                }
                text += &self.hole(name, inner)?;
                rest = after;
            } else {
                return Some(text);
            }
        }
    }

    /// Notes the events of a form's own text, or refuses one that the scope rules out.
    fn note_signs(&mut self, literal: &str, scope: &Scope) -> Option<()> {
        if literal.contains("&&") || literal.contains("|| ") {
            self.events.push(Event::Connective);
        }
        for sign in literal.chars() {
            match sign {
                '⊣' => self.events.push(Event::Pause),
                '⚠' => self.events.push(Event::Fault),
                '⏸' if scope.can_pause => self.events.push(Event::Pause),
                '»' if scope.is_fallible && scope.can_return => self.events.push(Event::Jump),
                '⏸' | '»' => return None,
                _ => {}
            }
        }
        Some(())
    }

    fn hole(&mut self, name: &str, scope: Scope) -> Option<String> {
        let most = self.random.usize(1..=3);
        match name {
            "Block" | "Loop" => Some(self.block(scope, most)),
            "Sealed" => {
                Some(self.block(Scope { loops: Vec::new(), can_return: false, ..scope }, most))
            }
            "Calm" | "CalmLoop" => Some(self.block(scope.without_pauses(), most)),
            "Step" => self.one_of(SIMPLE, &scope.without_pauses()),
            "Closed" => self.one_of(SIMPLE, &Scope { depth: 1, ..scope.in_closure() }),
            "Wait" if scope.can_pause && scope.depth > 0 && self.chance(65) => {
                // Operands need a depth of 1 to have effects.
                let depth = usize::from(self.chance(70));
                self.one_of(WAIT, &Scope { depth, ..scope })
            }
            "Wait" | "Int" => Some(self.int(scope.without_pauses())),
            "Inner" => Some(self.int(scope.in_closure())),
            "Leaf" => Some(self.leaf(scope)),
            "Bool" if scope.depth == 0 => Some(format!("({} % 2 == 0)", self.leaf(scope))),
            "Bool" => self.term(BOOL, scope.without_pauses()),
            "Fallible" => self.term(FALLIBLE, scope.without_pauses()),
            "Index" | "Key" if scope.depth == 0 || self.chance(65) => {
                Some(self.random.u8(..3).to_string())
            }
            "Index" => self.fill("($Int % 3) as usize", scope),
            "Key" => self.fill("(($Int % 4) as u32)", scope),
            "Jump" => self.jump(&scope),
            _ => panic!("no hole is named {name}"),
        }
    }

    fn term(&mut self, forms: &[&'static str], scope: Scope) -> Option<String> {
        self.one_of(forms, &Scope { depth: scope.depth.saturating_sub(1), ..scope })
    }

    fn int(&mut self, scope: Scope) -> String {
        let is_compound = scope.depth > 0 && self.chance(55);
        let forms = if scope.is_fallible && self.chance(30) { QUESTION } else { INT };
        let compound = if is_compound { self.term(forms, scope.clone()) } else { None };
        compound.unwrap_or_else(|| self.leaf(scope))
    }

    fn leaf(&mut self, scope: Scope) -> String {
        let mut scope = Scope { depth: 0, ..scope };
        let place = if self.chance(65) { self.place(".", "Int", " ", &mut scope) } else { None };
        place.unwrap_or_else(|| self.random.u8(1..10).to_string())
    }

    fn jump(&mut self, scope: &Scope) -> Option<String> {
        self.events.push(Event::Jump);
        if let Some(label) = self.random.choice(&scope.loops).filter(|_| self.chance(85)) {
            let word = if self.random.bool() { "break" } else { "continue" };
            return Some(format!("{word} {}", label.as_deref().unwrap_or_default()));
        }
        // A `return` hides the rest of the body, so it is kept rare.
        if !scope.can_return || self.chance(50) {
            return None;
        }
        let values = ["⌈Ok($Leaf)⌉", r#"⌈Err("early".to_string())⌉"#];
        let form = if scope.is_fallible { values[self.random.usize(..2)] } else { "↩" };
        self.fill(form, scope.clone())
    }
}
