//! Which names a term of a process mentions and may change, as far as its tokens tell.

use std::collections::BTreeSet;

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use quote::ToTokens;

use crate::syntax::STATEMENT;
use crate::tokens::{idents, is_punct, leaves, name_of};

type Set = BTreeSet<String>;

/// What can change in one process.
#[derive(Clone, Default)]
pub struct Names {
    pub symbols: Set,
    pub rules: Set,
    /// Those that are declared `mut` somewhere in it.
    pub variables: Set,
    /// Whether `?` can return an error from it.
    pub returns_errors: bool,
}

#[derive(Default)]
pub struct Footprint {
    mentions: Set,
    changes: Set,
    assigns: Set,
    /// Whether it borrows something mutably, and may give the reference.
    lends: bool,
    pauses: bool,
    jumps: bool,
    /// A call of a rule can change any symbol.
    calls_rules: bool,
}

/// The names that follow a word, such as `dynamic`.
pub fn names_after(word: &str, tokens: &[TokenTree]) -> Set {
    let is_word = |token: &TokenTree| matches!(token, TokenTree::Ident(it) if it == word);
    let name = |at: usize| match &tokens[at] {
        TokenTree::Ident(name) if is_word(&tokens[at - 1]) => {
            (!is_punct(tokens[..at - 1].last(), '&')).then(|| name_of(name))
        }
        _ => None,
    };
    (1..tokens.len()).filter_map(name).collect()
}

pub fn lends(method: &str) -> bool {
    method.ends_with("_mut")
        || method.starts_with("get_or_insert")
        || ["drain", "entry"].contains(&method)
}

/// Those by which a term can change a location, and that give no reference into it.
pub fn takes_or_puts(method: &str) -> bool {
    let names = ["insert", "remove", "remove_entry", "replace", "split_off", "swap_remove", "take"];
    method.starts_with("pop") || names.contains(&method)
}

/// By the conventions of the standard library.
fn only_reads(method: &str) -> bool {
    let starts = [
        "is_",
        "as_",
        "to_",
        "into",
        "iter",
        "contains",
        "unwrap",
        "trim",
        "checked_",
        "wrapping_",
        "saturating_",
    ];
    let names = [
        "clone", "len", "get", "first", "last", "front", "back", "keys", "values", "join", "min",
        "max", "pow", "abs",
    ];
    !lends(method) && (starts.iter().any(|it| method.starts_with(it)) || names.contains(&method))
}

fn starts_with_assignment(tokens: &[TokenTree]) -> bool {
    let mut operator = String::new();
    for token in tokens {
        let TokenTree::Punct(punct) = token else { break };
        operator.push(punct.as_char());
        if punct.spacing() == Spacing::Alone || operator.ends_with('=') {
            break;
        }
    }
    let goes_on = operator == "=" && "=>".chars().any(|c| is_punct(tokens.get(1), c));
    operator.ends_with('=') && !goes_on && !["!=", "<=", ">=", "..="].contains(&&*operator)
}

/// Passes over the arguments, fields and elements after a name, up to the first method, if any.
fn after_place(mut tokens: &[TokenTree]) -> (Option<String>, &[TokenTree]) {
    let is_call = |token: &TokenTree| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Parenthesis,
        other => is_punct(Some(other), ':'),
    };
    loop {
        tokens = match tokens {
            [dot, TokenTree::Ident(method), next, ..]
                if is_punct(Some(dot), '.')
                    && is_call(next)
                    && !starts_with_assignment(&tokens[2..]) =>
            {
                return (Some(method.to_string()), tokens);
            }
            [dot, TokenTree::Ident(_) | TokenTree::Literal(_), rest @ ..]
                if is_punct(Some(dot), '.') =>
            {
                rest
            }
            [TokenTree::Group(group), rest @ ..] if group.delimiter() != Delimiter::Brace => rest,
            [mark, rest @ ..] if is_punct(Some(mark), '?') => rest,
            _ => return (None, tokens),
        };
    }
}

impl Footprint {
    pub fn of(term: &impl ToTokens, names: &Names) -> Self {
        let mut footprint = Self::default();
        footprint.add(term, names);
        footprint
    }

    pub fn add(&mut self, term: &impl ToTokens, names: &Names) {
        self.scan(term.to_token_stream(), names);
        for token in leaves(term) {
            let text = token.to_string();
            self.pauses |=
                text == "await" || text == "select" && idents(term).any(|it| it == STATEMENT);
            self.jumps |= ["return", "break", "continue"].contains(&&*text)
                || text == "?" && names.returns_errors;
            self.calls_rules |= names.rules.contains(&text);
            // A format string has names in it too.
            let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
            self.mentions.extend(words.map(String::from));
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.mentions.extend(other.mentions);
        self.changes.extend(other.changes);
        self.assigns.extend(other.assigns);
        self.lends |= other.lends;
        self.pauses |= other.pauses;
        self.jumps |= other.jumps;
        self.calls_rules |= other.calls_rules;
    }

    fn scan(&mut self, tokens: TokenStream, names: &Names) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        for (at, token) in tokens.iter().enumerate() {
            let (before, after) = (&tokens[..at], &tokens[at + 1..]);
            let previous = before.last().map(|it| {
                if let TokenTree::Group(_) = it { String::new() } else { it.to_string() }
            });
            let is_member =
                previous.as_deref() == Some(".") && !is_punct(before.iter().nth_back(1), '.');
            match token {
                TokenTree::Group(group) => {
                    self.scan(group.stream(), names);
                    let is_target = !matches!(before.last(), Some(TokenTree::Ident(_)))
                        && starts_with_assignment(after);
                    self.changes.extend(idents(group).filter(|_| is_target).map(|it| name_of(&it)));
                }
                TokenTree::Ident(name) if !is_member && previous.as_deref() != Some("let") => {
                    let (name, (method, rest)) = (name_of(name), after_place(after));
                    let is_lent =
                        previous.as_deref() == Some("mut") || method.as_deref().is_some_and(lends);
                    let is_assigned = starts_with_assignment(rest);
                    // Only a statement can call any other method of a symbol that changes it.
                    let is_open = names.variables.contains(&name)
                        || tokens.iter().any(|it| is_punct(Some(it), ';'));
                    let is_changed =
                        method.is_some_and(|it| takes_or_puts(&it) || is_open && !only_reads(&it));
                    self.lends |= is_lent;
                    self.assigns.extend(is_assigned.then(|| name.clone()));
                    self.changes.extend((is_lent || is_assigned || is_changed).then_some(name));
                }
                _ => {}
            }
        }
    }

    /// Whether it matters that this is evaluated before `later`. A statement reads the state after
    /// its pause, unless that would turn two uses of one symbol around, of which the first changes it.
    pub fn must_precede(&self, later: &Self, names: &Names) -> bool {
        let is_variable = |name: &String| !names.symbols.contains(name);
        let is_seen = |name: &String| match is_variable(name) || !later.pauses {
            true => {
                later.jumps
                    || later.mentions.contains(name)
                    || later.calls_rules && !is_variable(name)
            }
            false => later.mentions.contains(name) && !self.lends,
        };
        let is_overwritten = |name: &String| {
            let is_changed =
                later.changes.contains(name) || later.calls_rules && !is_variable(name);
            is_changed && (names.variables.contains(name) || !is_variable(name) && !later.pauses)
        };
        self.changes.iter().any(is_seen) || self.mentions.iter().any(is_overwritten)
    }

    pub fn assigns(&self, name: &str) -> bool {
        self.assigns.contains(name)
    }
}
