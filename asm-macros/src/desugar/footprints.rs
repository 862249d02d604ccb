//! Which names a term of a process mentions and seems to change, as far as its tokens tell.
//!
//! That decides what is computed before a pause, and so what a snapshot holds there. It must stay
//! as it is, or stored processes would not load. Where it guesses wrong, [`super::order`] has `rustc`
//! find out.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use quote::ToTokens;

use crate::std_methods::{self, Fact};
use crate::syntax::STATEMENT;
use crate::tokens::{idents, is_punct, leaves, name_of};

pub type Set = BTreeSet<String>;

/// What the names in one process stand for.
#[derive(Clone, Default)]
pub struct Names {
    /// The dynamic symbols.
    pub symbols: Set,
    pub rules: Set,
    /// The queries, timers and processes.
    pub sources: Set,
    /// Each `derived` symbol, with the names that it reads through others too.
    pub derived: BTreeMap<String, Set>,
    /// The variables that are declared `mut` somewhere in the process.
    pub variables: Set,
    /// Whether its result is spelled as a `Result`.
    pub returns_errors: bool,
}

#[derive(Default)]
pub struct Footprint {
    mentions: Set,
    /// The names that seem to be changed.
    changes: Set,
    assigns: Set,
    /// The names on which, or on a part of which, a method is called.
    receivers: Set,
    /// Those of them with a call that is not a standard read of the whole.
    unsure_receivers: Set,
    /// For each name, the fields that follow it, with `None` for a use of the whole.
    fields: BTreeMap<String, BTreeSet<Option<String>>>,
    /// Whether it borrows something mutably.
    lends: bool,
    /// Whether its value is that reference, so that the change comes later anyway.
    pub gives_reference: bool,
    pauses: bool,
    jumps: bool,
    /// A call of a rule can change any symbol.
    calls_rules: bool,
}

/// The variables that are declared `mut` among these tokens.
pub fn mutable_variables(tokens: &TokenStream) -> Set {
    let tokens = leaves(tokens);
    let variable = |at: usize| match &tokens[at - 1..=at] {
        [TokenTree::Ident(word), TokenTree::Ident(name)] if word == "mut" => {
            (!is_punct(tokens[..at - 1].last(), '&')).then(|| name_of(name))
        }
        _ => None,
    };
    (1..tokens.len()).filter_map(variable).collect()
}

/// The words in it, those of a format string too.
pub fn words(term: &impl ToTokens) -> Set {
    let mut words = Set::new();
    for token in leaves(term) {
        let text = token.to_string();
        words.extend(text.split(|c: char| !c.is_alphanumeric() && c != '_').map(String::from));
    }
    words
}

pub fn has_pause(term: &impl ToTokens) -> bool {
    let has = |word: &str| idents(term).any(|it| it == word);
    has("await") || has("select") && has(STATEMENT)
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
        self.pauses |= has_pause(term);
        for token in leaves(term) {
            let text = token.to_string();
            self.jumps |= ["return", "break", "continue"].contains(&&*text)
                || text == "?" && names.returns_errors;
            self.calls_rules |= names.rules.contains(&text);
        }
        for word in words(term) {
            for read in names.derived.get(&word).into_iter().flatten() {
                self.mentions.insert(read.clone());
                self.fields.entry(read.clone()).or_default().insert(None);
            }
            self.mentions.insert(word);
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.mentions.extend(other.mentions);
        self.changes.extend(other.changes);
        self.assigns.extend(other.assigns);
        self.receivers.extend(other.receivers);
        self.unsure_receivers.extend(other.unsure_receivers);
        for (name, fields) in other.fields {
            self.fields.entry(name).or_default().extend(fields);
        }
        self.lends |= other.lends;
        self.pauses |= other.pauses;
        self.jumps |= other.jumps;
        self.calls_rules |= other.calls_rules;
    }

    fn scan(&mut self, tokens: TokenStream, names: &Names) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let has_statements = tokens.iter().any(|it| is_punct(Some(it), ';'));
        for (at, token) in tokens.iter().enumerate() {
            let before = &tokens[..at];
            let after = &tokens[at + 1..];
            let follows =
                |word: &str| matches!(before.last(), Some(TokenTree::Ident(it)) if it == word);
            let is_borrowed = || {
                let before_stars = before.iter().rfind(|it| !is_punct(Some(it), '*'));
                matches!(before_stars, Some(TokenTree::Ident(word)) if word == "mut")
            };
            let is_member =
                is_punct(before.last(), '.') && !is_punct(before.iter().nth_back(1), '.');
            match token {
                TokenTree::Group(group) => {
                    self.scan(group.stream(), names);
                    if is_borrowed()
                        && is_punct(
                            before
                                .iter()
                                .rfind(|it| !is_punct(Some(it), '*') && it.to_string() != "mut"),
                            '&',
                        )
                    {
                        self.lends = true;
                        self.changes
                            .extend(idents(group.stream()).next().map(|name| name_of(&name)));
                    }
                    // A group is a place of its own, unless it holds the arguments of a name.
                    if !matches!(before.last(), Some(TokenTree::Ident(_))) {
                        self.scan_group(group.stream(), after);
                    }
                }
                TokenTree::Ident(name) if !is_member && !follows("let") => {
                    let name = name_of(name);
                    // Only a statement is likely to call an unknown method for its change of a symbol.
                    let is_open = names.variables.contains(&name) || has_statements;
                    self.scan_name(name, after, is_borrowed(), is_open);
                }
                _ => {}
            }
        }
    }

    fn scan_group(&mut self, inside: TokenStream, after: &[TokenTree]) {
        let names = || idents(&inside).map(|it| name_of(&it));
        if starts_with_assignment(after) {
            self.changes.extend(names());
        }
        if after_place(after).0.is_some() {
            self.receivers.extend(names());
            self.unsure_receivers.extend(names());
        }
    }

    fn scan_name(&mut self, name: String, after: &[TokenTree], follows_mut: bool, is_open: bool) {
        let (method, rest) = after_place(after);
        let has = |fact| method.as_deref().is_some_and(|method| std_methods::has(method, fact));
        let is_lent = follows_mut || has(Fact::Lends);
        let is_assigned = starts_with_assignment(rest);
        let is_unknown = method.as_deref().is_some_and(|it| !std_methods::seems_to_read(it));
        if method.is_some() {
            let is_read = rest.len() == after.len() && (has(Fact::Reads) || has(Fact::AlwaysReads));
            self.unsure_receivers.extend((!is_read).then(|| name.clone()));
            self.receivers.insert(name.clone());
        }
        let field =
            after.get(1).filter(|_| is_punct(after.first(), '.') && rest.len() < after.len());
        self.fields.entry(name.clone()).or_default().insert(field.map(TokenTree::to_string));
        self.lends |= is_lent;
        self.assigns.extend(is_assigned.then(|| name.clone()));
        if is_lent || is_assigned || has(Fact::Takes) || is_open && is_unknown {
            self.changes.insert(name);
        }
    }

    /// Whether `later` could tell if a change that this makes to `name` came after it.
    fn shows_in(&self, name: &String, later: &Self, names: &Names) -> bool {
        let is_mentioned = later.mentions.contains(name);
        match names.symbols.contains(name) {
            // A statement uses the state after its pause, unless that turns two uses of one symbol around.
            true if later.pauses => {
                is_mentioned
                    && !(self.lends && (self.gives_reference || self.are_apart(name, later)))
            }
            true => is_mentioned || later.jumps || later.calls_rules,
            false => is_mentioned || later.jumps,
        }
    }

    /// Whether the two use different fields of `name`.
    fn are_apart(&self, name: &String, other: &Self) -> bool {
        let (Some(ours), Some(theirs)) = (self.fields.get(name), other.fields.get(name)) else {
            return false;
        };
        !ours.contains(&None) && !theirs.contains(&None) && ours.is_disjoint(theirs)
    }

    /// Whether `name` must be read before this.
    fn overwrites(&self, name: &String, names: &Names) -> bool {
        let is_symbol = names.symbols.contains(name);
        let is_changed = self.changes.contains(name) || is_symbol && self.calls_rules;
        is_changed && (names.variables.contains(name) || is_symbol && !self.pauses)
    }

    /// Whether it seems to matter that this is evaluated before `later`.
    pub fn must_precede(&self, later: &Self, names: &Names) -> bool {
        self.changes.iter().any(|name| self.shows_in(name, later, names))
            || self.mentions.iter().any(|name| later.overwrites(name, names))
    }

    /// Whether it can matter at all, whatever the methods do.
    pub fn meets(&self, later: &Self) -> bool {
        let is_touched = |name| later.receivers.contains(name) || later.changes.contains(name);
        self.mentions.iter().any(is_touched)
            || self.receivers.iter().any(|name| later.jumps || later.mentions.contains(name))
    }

    /// The names that no method in this may change, if it is evaluated after `later`.
    pub fn unchanging<'a>(
        &'a self,
        later: &'a Self,
        names: &'a Names,
    ) -> impl Iterator<Item = &'a String> {
        let can_change =
            |name: &&String| names.symbols.contains(*name) || names.variables.contains(*name);
        self.receivers
            .iter()
            .filter(can_change)
            .filter(|name| self.shows_in(name, later, names))
            .filter(|name| later.jumps || !self.are_apart(name, later))
    }

    /// The variables that this reads and a method in `later` may change. Each comes with whether all
    /// those methods only read, should the variable be a standard collection.
    pub fn outdated<'a>(
        &'a self,
        later: &'a Self,
        names: &'a Names,
    ) -> impl Iterator<Item = (&'a String, bool)> {
        let both = self.mentions.intersection(&later.receivers);
        both.filter(|name| names.variables.contains(*name))
            .map(|name| (name, !later.unsure_receivers.contains(name)))
    }

    pub fn assigns(&self, name: &str) -> bool {
        self.assigns.contains(name)
    }
}
