//! The forms that bind variables, and how far each variable reaches.
//!
//! Each method is given tokens that start with its form, and gives those after it. It gives `None`,
//! and writes nothing, if the form is not whole, as in the arguments of a user's macro.

use proc_macro2::{Delimiter, Ident, TokenTree};
use quote::quote_spanned;
use syn::parse::Parse;
use syn::{Expr, Pat};

use super::extents::{
    group_of, head_length, length, length_until, pattern_length, starts_with, starts_with_lone,
    statement_length, type_length,
};
use super::{Meaning, Renamer, Variable};
use crate::modules::outline::{Sort, is_word};
use crate::tokens::{hygiene, is_braces, is_keyword, is_punct, is_variable, name_of};

type Tokens<'t> = &'t [TokenTree];

/// An arm that starts with one of these and ends in braces needs no comma.
const BLOCK_LIKE: &[&str] = &[
    "choose", "const", "for", "forall", "if", "loop", "match", "par", "select", "seq", "unsafe",
    "while",
];

impl Renamer<'_> {
    /// `name: Type in range, ..`. The initial value of a sparse table does not see them, and of
    /// the ranges only those of a table over other items than integers do.
    pub(super) fn parameters(&mut self, mut rest: Tokens, is_dynamic: bool) {
        let has = |is_it: &dyn Fn(Tokens) -> bool| {
            (0..rest.len()).filter(|&at| is_it(&rest[at..])).count()
        };
        let ranges = has(&|rest| is_word(rest.first(), &["in"]));
        let is_dense = has(&|rest| starts_with(rest, ['.', '.'])) >= ranges;
        let mut waiting = Vec::new();
        while !rest.is_empty() {
            let (parameter, after) = rest.split_at(pattern_length(rest, false));
            let variables = self.pattern(parameter);
            rest = self.terms_until(after, |_, rest| is_punct(rest.first(), ','));
            rest = self.copy(rest, 1);
            if is_dense { &mut waiting } else { &mut self.variables }.extend(variables);
        }
        if ranges > 0 || !is_dynamic {
            self.variables.extend(waiting);
        }
    }

    /// A `let` that is a statement.
    pub(super) fn binding<'t>(&mut self, tokens: Tokens<'t>) -> Option<Tokens<'t>> {
        let (statement, rest) = tokens.split_at(statement_length(tokens));
        self.pattern_and_value(statement);
        Some(rest)
    }

    fn pattern_and_value(&mut self, tokens: Tokens) {
        let rest = self.copy(tokens, 1);
        let (pattern, value) = rest.split_at(pattern_length(rest, true));
        let variables = self.pattern(pattern);
        self.terms(value);
        self.variables.extend(variables);
    }

    /// Leaves the variables of its `let`s in scope.
    pub(super) fn condition(&mut self, mut rest: Tokens) {
        loop {
            rest = self.terms_until(rest, |_, rest| is_word(rest.first(), &["let"]));
            if rest.is_empty() {
                return;
            }
            let is_link = |&at: &usize| {
                starts_with(&rest[at..], ['&', '&']) && length(&rest[..at], Expr::parse) == at
            };
            let (link, later) = rest.split_at((1..rest.len()).find(is_link).unwrap_or(rest.len()));
            self.pattern_and_value(link);
            rest = later;
        }
    }

    /// An `if` up to its `else`, or a `while`.
    pub(super) fn conditional<'t>(&mut self, tokens: Tokens<'t>) -> Option<Tokens<'t>> {
        let (head, rest) = tokens[1..].split_at(head_length(tokens));
        let body = group_of(rest.first(), Delimiter::Brace)?;
        self.copy(tokens, 1);
        self.scoped(|this| {
            this.condition(head);
            this.inside(body, Self::block);
        });
        Some(&rest[1..])
    }

    /// `for`, `forall` and `choose`: `pattern in range, .. if guard { .. }`.
    pub(super) fn repetition<'t>(&mut self, tokens: Tokens<'t>) -> Option<Tokens<'t>> {
        let mut ranges = Vec::new();
        let mut rest = tokens;
        while ranges.is_empty() || is_punct(rest.first(), ',') {
            let (pattern, after) =
                rest[1..].split_at(pattern_length(&rest[1..], tokens.len() == rest.len()));
            is_word(after.first(), &["in"]).then_some(())?;
            let (range, after) = after.split_at(1 + head_length(after));
            ranges.push((rest, pattern, range));
            rest = after;
        }
        let guard = if is_word(rest.first(), &["if"]) { 1 + head_length(rest) } else { 0 };
        let (guard, rest) = rest.split_at(guard);
        let body = group_of(rest.first(), Delimiter::Brace)?;
        self.scoped(|this| {
            for (lead, pattern, range) in ranges {
                this.copy(lead, 1);
                let variables = this.pattern(pattern);
                this.terms(range);
                this.variables.extend(variables);
            }
            let guard = this.copy(guard, 1);
            this.condition(guard);
            this.inside(body, Self::block);
        });
        Some(&rest[1..])
    }

    pub(super) fn closure<'t>(&mut self, tokens: Tokens<'t>) -> Option<Tokens<'t>> {
        let mut parameters = Vec::new();
        let mut rest = &tokens[1..];
        while !is_punct(rest.first(), '|') {
            let length = Some(pattern_length(rest, false)).filter(|length| *length > 0)?;
            let (parameter, after) = rest.split_at(length);
            parameters.push((parameter, after));
            rest = &after[usize::from(is_punct(after.first(), ','))..];
        }
        Some(self.scoped(|this| {
            this.copy(tokens, 1);
            for (parameter, after) in parameters {
                let variables = this.pattern(parameter);
                this.variables.extend(variables);
                this.copy(after, usize::from(is_punct(after.first(), ',')));
            }
            let mut rest = this.copy(rest, 1);
            if starts_with(rest, ['-', '>']) {
                rest = this.copy(rest, 2 + type_length(&rest[2..]));
            }
            this.terms_until(rest, |_, rest| {
                is_punct(rest.first(), ',') || is_punct(rest.first(), ';') || is_arrow(rest)
            })
        }))
    }

    pub(super) fn matching<'t>(&mut self, tokens: Tokens<'t>) -> Option<Tokens<'t>> {
        let (head, rest) = tokens[1..].split_at(head_length(tokens));
        let arms = group_of(rest.first(), Delimiter::Brace)?;
        self.copy(tokens, 1);
        self.terms(head);
        self.inside(arms, |this, arms| this.each_arm(arms, Self::match_arm));
        Some(&rest[1..])
    }

    pub(super) fn select<'t>(&mut self, tokens: Tokens<'t>) -> Option<Tokens<'t>> {
        let arms = group_of(tokens.get(1), Delimiter::Brace)?;
        self.copy(tokens, 1);
        self.inside(arms, |this, arms| this.each_arm(arms, Self::select_arm));
        Some(&tokens[2..])
    }

    /// `head` writes what stands before an arm's `=>`, and binds its variables.
    fn each_arm(&mut self, mut rest: Tokens, head: fn(&mut Self, Tokens)) {
        while !rest.is_empty() {
            if is_punct(rest.first(), '#') {
                rest = self.copy(rest, 2);
                continue;
            }
            let (before, after) = rest.split_at(length_until(rest, is_arrow));
            rest = self.scoped(|this| {
                head(this, before);
                let body = this.copy(after, 2);
                let rest = this.terms_until(body, ends_arm);
                let rest = this.copy(rest, usize::from(is_punct(rest.first(), ',')));
                let is_late =
                    is_word(rest.first(), &["late"]) && rest.get(1).is_some_and(is_braces);
                let (late, rest) = rest.split_at(if is_late { 2 } else { 0 });
                this.terms(late);
                this.copy(rest, usize::from(is_punct(rest.first(), ',')))
            });
        }
    }

    /// `pattern if guard`
    pub(super) fn match_arm(&mut self, tokens: Tokens) {
        let (pattern, guard) =
            tokens.split_at(length_until(tokens, |it| is_word(it.first(), &["if"])));
        let variables = self.pattern(pattern);
        // `lower` refuses an arm that is only the name of a static, which the module cannot know.
        if let ([TokenTree::Ident(_)], [Variable { name, number }]) = (pattern, &variables[..]) {
            let is_static = self.scope.declared.get(&name_of(name)) == Some(&Sort::Static);
            let text = name_of(name);
            let is_own = self.scope.visible.get(&text).is_some_and(|it| name_of(it) == text);
            self.in_the_way.extend((is_static && !is_own).then_some(number));
        }
        self.variables.extend(variables);
        let guard = self.copy(guard, 1);
        self.condition(guard);
    }

    /// `pattern = source`, or only the source.
    fn select_arm(&mut self, tokens: Tokens) {
        let length = pattern_length(tokens, false);
        let binds = starts_with_lone(&tokens[length..], '=');
        let (pattern, source) = tokens.split_at(if binds { length } else { 0 });
        let variables = self.pattern(pattern);
        self.terms(source);
        self.variables.extend(variables);
    }

    /// Writes a pattern and its type, and gives its variables, which are not yet in scope.
    fn pattern(&mut self, tokens: Tokens) -> Vec<Variable> {
        let (pattern, ty) = tokens.split_at(length(tokens, Pat::parse_multi_with_leading_vert));
        let mut variables = Vec::new();
        self.subpatterns(pattern, false, &mut variables);
        self.copy(ty, ty.len());
        variables
    }

    fn subpatterns(&mut self, tokens: Tokens, are_fields: bool, variables: &mut Vec<Variable>) {
        // Where the current field begins in the output, as long as it has no `name:`.
        let mut shorthand = are_fields.then_some(self.output.len());
        let mut rest = tokens;
        while let [token, after @ ..] = rest {
            let is_marked = is_word(tokens[..tokens.len() - rest.len()].last(), &["ref", "mut"]);
            match token {
                _ if is_punct(Some(token), '#') => {
                    rest = self.copy(rest, 2);
                    shorthand = shorthand.map(|_| self.output.len());
                    continue;
                }
                _ if starts_with(rest, [':', ':']) || is_punct(Some(token), '<') => {
                    let path = rest.iter().take_while(|it| !matches!(it, TokenTree::Group(_)));
                    let path = length(&rest[..path.count()], syn::ExprPath::parse);
                    rest = self.copy(rest, path.max(1));
                    continue;
                }
                TokenTree::Group(group) => self.inside(group, |this, inner| {
                    this.subpatterns(inner, is_braces(token), variables);
                }),
                TokenTree::Ident(name) if stands_alone(name, after) => {
                    let spelled = self.pattern_name(name, is_marked, variables);
                    if let Some(start) = shorthand.filter(|_| spelled != *name) {
                        self.output.splice(start..start, quote_spanned!(name.span()=> #name:));
                    }
                    self.output.push(spelled.into());
                }
                other => self.output.push(other.clone()),
            }
            if is_punct(Some(token), ',') {
                shorthand = are_fields.then_some(self.output.len());
            } else if is_punct(Some(token), ':') {
                shorthand = None;
            }
            rest = after;
        }
    }

    fn pattern_name(&mut self, name: &Ident, is_marked: bool, all: &mut Vec<Variable>) -> Ident {
        if !is_marked && !is_variable(name) {
            // With another spelling the pattern would be a variable, and match everything.
            if matches!(self.meaning(name), Meaning::Known(renamed) if renamed != *name) {
                let message = format!("`{name}` is no constant; compare with it in a guard");
                self.errors.at(name.span(), message);
            }
            return name.clone();
        }
        // The alternatives of a pattern share their variables.
        let known = all.iter().find(|it| it.name == *name && hygiene(&it.name) == hygiene(name));
        let variable = known.cloned().unwrap_or_else(|| self.variable(name));
        let spelled = self.spelling(name, &variable);
        all.push(variable);
        spelled
    }
}

/// Whether a word in a pattern is no keyword, no field, and no part of a path.
fn stands_alone(word: &Ident, after: Tokens) -> bool {
    !is_keyword(word)
        && !matches!(after.first(), Some(TokenTree::Group(_)))
        && !is_punct(after.first(), ':')
        && !is_punct(after.first(), '!')
}

fn is_arrow(tokens: Tokens) -> bool {
    starts_with(tokens, ['=', '>'])
}

fn ends_arm(body: Tokens, rest: Tokens) -> bool {
    let is_block_like = body.first().is_some_and(is_braces)
        || is_word(body.first(), BLOCK_LIKE)
        || is_punct(body.first(), '\'');
    let goes_on = is_word(rest.first(), &["else"])
        || is_punct(rest.first(), '?')
        || is_punct(rest.first(), '.') && !starts_with(rest, ['.', '.']);
    is_punct(rest.first(), ',') || is_block_like && body.last().is_some_and(is_braces) && !goes_on
}
