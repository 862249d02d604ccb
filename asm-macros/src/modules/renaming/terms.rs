//! Tells the names in terms and statements from fields, methods, labels, paths and keywords.

use proc_macro2::{Delimiter, Ident, TokenTree};
use quote::quote_spanned;
use syn::parse::Parse;
use syn::{AngleBracketedGenericArguments, ExprPath, Item, Type};

use super::Renamer;
use super::extents::{group_of, is_select, length, starts_with, starts_with_lone, taken};
use crate::modules::outline::{Sort, is_word, trees};
use crate::syntax::value_names;
use crate::tokens::{is_braces, is_keyword, is_punct, name_of};

/// The words of ours that a block follows. After any other, braces may hold fields.
const BEFORE_BLOCK: &[&str] = &["seq", "par", "late"];

const ITEMS: &[&str] = &[
    "const",
    "enum",
    "fn",
    "impl",
    "macro_rules",
    "mod",
    "static",
    "struct",
    "trait",
    "type",
    "use",
];

impl Renamer<'_> {
    /// Any number of terms and statements. What they bind ends with them.
    pub(super) fn terms(&mut self, tokens: &[TokenTree]) {
        self.scoped(|this| this.terms_until(tokens, |_, _| false));
    }

    /// Goes on until `is_end` holds for the tokens before and after a place, and gives those after.
    pub(super) fn terms_until<'t>(
        &mut self,
        tokens: &'t [TokenTree],
        is_end: impl Fn(&[TokenTree], &[TokenTree]) -> bool,
    ) -> &'t [TokenTree] {
        let mut rest = tokens;
        while !rest.is_empty() {
            let before = &tokens[..tokens.len() - rest.len()];
            if is_end(before, rest) {
                break;
            }
            rest = self.form(before, rest);
        }
        rest
    }

    /// Writes the one form that the tokens start with, and gives the others.
    fn form<'t>(&mut self, before: &[TokenTree], tokens: &'t [TokenTree]) -> &'t [TokenTree] {
        if let Some(item) = item(tokens) {
            return self.copy(tokens, item.1);
        }
        if let Some(rest) = self.macro_call(tokens) {
            return rest;
        }
        match &tokens[0] {
            TokenTree::Group(group) => self.inside(group, Self::block),
            TokenTree::Punct(sign) => return self.sign(sign.as_char(), before, tokens),
            TokenTree::Ident(word) => return self.word(word, before, tokens),
            TokenTree::Literal(literal) => self.literal(literal),
        }
        &tokens[1..]
    }

    /// An item's name holds in the whole of its block.
    pub(super) fn block(&mut self, tokens: &[TokenTree]) {
        self.scoped(|this| {
            let items = (0..tokens.len()).filter_map(|at| item(&tokens[at..]));
            for name in items.flat_map(|(item, _)| value_names(&item)) {
                // No number of a binder is 0, so it keeps its name.
                this.variables.push(super::Variable { name, number: 0 });
            }
            this.terms(tokens);
        });
    }

    fn sign<'t>(
        &mut self,
        sign: char,
        before: &[TokenTree],
        all: &'t [TokenTree],
    ) -> &'t [TokenTree] {
        let is_named = |at: usize| matches!(all.get(at), Some(TokenTree::Ident(_)));
        let length = match sign {
            '#' if group_of(all.get(1), Delimiter::Bracket).is_some() => 2,
            '.' if starts_with(all, ['.', '.']) => 2,
            '.' | '\'' if is_named(1) => 2,
            ':' if starts_with(all, [':', ':']) && is_named(2) => {
                self.copy(all, 3);
                return self.fields_after(&all[3..]);
            }
            ':' if starts_with(all, [':', ':']) => {
                let length = 2 + length(&all[2..], AngleBracketedGenericArguments::parse);
                let rest = self.copy(all, length);
                return self.fields_after(rest);
            }
            '|' if ends_operand(before) => 1 + usize::from(starts_with(all, ['|', '|'])),
            '|' => match self.closure(all) {
                Some(rest) => return rest,
                None => 1,
            },
            '<' if !ends_operand(before) => length(all, ExprPath::parse).max(1),
            _ => 1,
        };
        self.copy(all, length)
    }

    fn word<'t>(
        &mut self,
        word: &Ident,
        before: &[TokenTree],
        all: &'t [TokenTree],
    ) -> &'t [TokenTree] {
        let after = &all[1..];
        let bound = match &*word.to_string() {
            "let" => self.binding(all),
            "if" | "while" => self.conditional(all),
            "match" => self.matching(all),
            "for" | "forall" | "choose" => self.repetition(all),
            "select" if is_select(before.last(), all) => self.select(all),
            "as" => Some(self.copy(all, 1 + length(after, Type::without_plus))),
            _ => None,
        };
        if let Some(rest) = bound {
            return rest;
        }
        // Two operands never stand side by side, so the first is a keyword, as `issue` is.
        let leads_operand = match after.first() {
            Some(TokenTree::Ident(_)) => !is_word(after.first(), &["as", "else", "if", "in"]),
            next => matches!(next, Some(TokenTree::Literal(_))),
        };
        let leads_braces = after.first().is_some_and(is_braces);
        if is_keyword(word)
            || starts_with(after, [':', ':'])
            || leads_braces && is_word(all.first(), BEFORE_BLOCK)
            || self.is_built_in_rule(word, before, after)
            || leads_operand && self.call.is_none()
        {
            return self.copy(all, 1);
        }
        if group_of(after.first(), Delimiter::Brace)
            .is_some_and(|it| are_fields(&trees(it.stream())))
        {
            self.copy(all, 1);
            return self.fields_after(after);
        }
        if !self.label(word, before, after) {
            let name = self.mention(word);
            self.output.push(name.into());
        }
        after
    }

    /// As in `lower`, `skip;` and `fail;` are built in unless they can call a rule.
    fn is_built_in_rule(&self, word: &Ident, before: &[TokenTree], after: &[TokenTree]) -> bool {
        let is_statement = before.last().is_none_or(|it| is_braces(it) || is_punct(Some(it), ';'))
            && is_punct(after.first(), ';');
        let in_machine = name_of(self.scope.visible.get(&name_of(word)).unwrap_or(word));
        let is_rule = self.scope.declared.get(&in_machine) == Some(&Sort::RuleWithoutParameters);
        (word == "skip" || word == "fail") && is_statement && (!is_rule || word == self.own_name)
    }

    /// The fields of a struct literal, if they come next.
    fn fields_after<'t>(&mut self, tokens: &'t [TokenTree]) -> &'t [TokenTree] {
        let Some(fields) = group_of(tokens.first(), Delimiter::Brace) else { return tokens };
        self.inside(fields, |this, mut rest| {
            while let [first, after @ ..] = rest {
                match first {
                    _ if is_punct(Some(first), '#') => {
                        rest = this.copy(rest, 2);
                        continue;
                    }
                    _ if starts_with_lone(after, ':') => rest = this.copy(rest, 2),
                    TokenTree::Ident(field) if after.is_empty() || is_punct(after.first(), ',') => {
                        let is_same = name_of(&this.mention(field)) == name_of(field);
                        let label = quote_spanned!(field.span()=> #field:);
                        this.output.extend(label.into_iter().filter(|_| !is_same));
                    }
                    _ => {}
                }
                rest = this.terms_until(rest, |_, rest| is_punct(rest.first(), ','));
                rest = this.copy(rest, 1);
            }
        });
        &tokens[1..]
    }
}

fn are_fields(tokens: &[TokenTree]) -> bool {
    match tokens {
        [] | [TokenTree::Ident(_)] => true,
        [TokenTree::Punct(sign), ..] => "#.".contains(sign.as_char()),
        [_, after @ ..] => starts_with_lone(after, ':') || is_punct(after.first(), ','),
    }
}

/// The Rust item that the tokens start with, and its length. No name of ours is seen in it.
fn item(tokens: &[TokenTree]) -> Option<(Item, usize)> {
    is_word(tokens.first(), ITEMS).then_some(())?;
    taken(tokens.iter().cloned().collect(), Item::parse).filter(|(_, length)| *length > 0)
}

/// Whether an operator after these tokens has a left side.
fn ends_operand(before: &[TokenTree]) -> bool {
    match before {
        [.., dot, TokenTree::Ident(_)] if is_punct(Some(dot), '.') => true,
        [.., TokenTree::Ident(word)] => {
            !is_keyword(word) || is_word(before.last(), &["true", "false", "self", "_"])
        }
        [.., TokenTree::Punct(sign)] => sign.as_char() == '?',
        other => !other.is_empty(),
    }
}
