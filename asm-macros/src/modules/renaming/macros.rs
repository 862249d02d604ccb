//! Macro calls, and the names in their strings.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Group, Ident, Literal, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::{Expr, Lit, LitStr, Path, Token};

use super::extents::{starts_with, starts_with_lone};
use super::{Meaning, Renamer};
use crate::syntax::{MacroKind, RESPELLED, captures, kind_of, rename_captures};
use crate::tokens::{is_keyword, is_punct, name_of};

/// The call of a user's macro. Only that macro knows whether a string is a format, or whether it
/// evaluates a label. So both stay as they are, and `lower` is told what their names stand for.
#[derive(Default)]
pub struct Call {
    /// Whether its arguments read as expressions. `lower` then looks at no string inside those.
    is_list: bool,
    /// Each name that stays, with its new spelling, or with none if it is left to Rust.
    respellings: BTreeMap<Ident, Option<Ident>>,
    /// The new spellings of the names that do not stay.
    renamed: BTreeSet<String>,
}

impl Renamer<'_> {
    pub(super) fn macro_call<'t>(&mut self, tokens: &'t [TokenTree]) -> Option<&'t [TokenTree]> {
        let length = path_length(tokens);
        let (written, [bang, TokenTree::Group(arguments), rest @ ..]) = tokens.split_at(length)
        else {
            return None;
        };
        let is_name = matches!(written.last(), Some(TokenTree::Ident(it)) if !is_keyword(it));
        (is_name && is_punct(Some(bang), '!')).then_some(())?;
        let path = Path::parse_mod_style.parse2(written.iter().cloned().collect()).ok()?;
        let start = self.output.len();
        self.copy(tokens, length + 1);
        let outer = self.call.take();
        match kind_of(&path) {
            MacroKind::Verbatim => self.output.push(arguments.clone().into()),
            MacroKind::Format(at) => self.inside(arguments, |this, list| this.format(list, at)),
            MacroKind::Matches => self.inside(arguments, Self::matches),
            MacroKind::List | MacroKind::Debug => self.inside(arguments, Self::terms),
            MacroKind::Unknown => self.unknown(arguments, start),
        }
        let inner = std::mem::replace(&mut self.call, outer);
        if let (Some(outer), Some(inner)) = (&mut self.call, inner) {
            outer.renamed.extend(inner.renamed);
        }
        Some(rest)
    }

    fn matches(&mut self, tokens: &[TokenTree]) {
        let rest = self.terms_until(tokens, |_, rest| is_punct(rest.first(), ','));
        let arm = self.copy(rest, 1);
        let (arm, comma) = arm.split_at(arm.len() - usize::from(is_punct(arm.last(), ',')));
        self.scoped(|this| this.match_arm(arm));
        self.copy(comma, 1);
    }

    /// The arguments of a standard macro, of which the one numbered `at` is a format string.
    fn format(&mut self, mut rest: &[TokenTree], at: usize) {
        let mut labels = BTreeSet::new();
        let mut format = None;
        for index in 0.. {
            match rest {
                [] => break,
                [TokenTree::Literal(text), ..] if index == at => {
                    format = string(text).map(|text| (self.output.len(), text));
                }
                [TokenTree::Ident(label), after @ ..]
                    if index > at && starts_with_lone(after, '=') =>
                {
                    labels.insert(name_of(label));
                    rest = self.copy(rest, 2);
                }
                _ => {}
            }
            rest = self.terms_until(rest, |_, rest| is_punct(rest.first(), ','));
            rest = self.copy(rest, 1);
        }
        let Some((place, text)) = format else { return };
        let mut spellings = BTreeMap::new();
        for name in captures(&text).into_iter().map(|capture| capture.name) {
            let old = name_of(&name);
            let new =
                if labels.contains(&old) { old.clone() } else { name_of(&self.mention(&name)) };
            if new != old && labels.contains(&new) {
                let message =
                    format!("`{old}` is `{new}` in the machine; rename the argument `{new}`");
                self.errors.at(text.span(), message);
            }
            spellings.extend((new != old).then_some((old, new)));
        }
        if !spellings.is_empty() {
            self.output[place] = rename_captures(&text, &spellings).token().into();
        }
    }

    /// The path of the call is in the output already, from `start` on.
    fn unknown(&mut self, arguments: &Group, start: usize) {
        let list = Punctuated::<Expr, Token![,]>::parse_terminated.parse2(arguments.stream());
        self.call = Some(Call { is_list: list.is_ok(), ..Call::default() });
        self.inside(arguments, Self::terms);
        for argument in list.iter().flatten() {
            if let Ok(text) = syn::parse2(argument.to_token_stream()) {
                self.keep_captures(&text);
            }
        }
        let Some(Call { respellings, renamed, .. }) =
            self.call.as_ref().filter(|it| !it.respellings.is_empty())
        else {
            return;
        };
        for name in respellings.keys().filter(|name| renamed.contains(&name_of(name))) {
            let message =
                format!("`{name}` has two meanings in this macro; name one with a `let` first");
            self.errors.at(name.span(), message);
        }
        let call: TokenStream = self.output.drain(start..).collect();
        let respellings = respellings.iter().map(|(old, new)| quote!((#old #new)));
        let mut inside = Group::new(arguments.delimiter(), quote!(#(#respellings)* #call));
        inside.set_span(arguments.span());
        let marker = Ident::new(RESPELLED, arguments.span());
        self.output.extend(quote_spanned!(arguments.span()=> #marker! #inside));
    }

    pub(super) fn literal(&mut self, literal: &Literal) {
        if self.call.as_ref().is_some_and(|call| !call.is_list) {
            string(literal).iter().for_each(|text| self.keep_captures(text));
        }
        self.output.push(literal.clone().into());
    }

    /// Writes the word if it is the label of an argument of a user's macro, and says whether it is.
    pub(super) fn label(
        &mut self,
        word: &Ident,
        before: &[TokenTree],
        after: &[TokenTree],
    ) -> bool {
        let Some(Call { is_list, .. }) = self.call else { return false };
        let begins = before.is_empty() || is_punct(before.last(), ',');
        let is_statement = after.iter().any(|token| is_punct(Some(token), ';'));
        let is_label =
            starts_with_lone(after, ':') || begins && !is_statement && starts_with_lone(after, '=');
        if is_label {
            if !is_list {
                self.keep(word);
            }
            self.output.push(word.clone().into());
        }
        is_label
    }

    fn keep_captures(&mut self, text: &LitStr) {
        captures(text).iter().for_each(|capture| self.keep(&capture.name));
    }

    fn keep(&mut self, name: &Ident) {
        let respelling = match self.meaning(name) {
            Meaning::Known(new) if name_of(&new) != name_of(name) => Some(new),
            Meaning::Unseen => None,
            Meaning::Known(_) | Meaning::Rust => return,
        };
        if let Some(call) = &mut self.call {
            call.respellings.insert(name.clone(), respelling);
        }
    }

    pub(super) fn note_in_call(&mut self, old: &Ident, new: &Ident) {
        if let Some(call) = self.call.as_mut().filter(|_| name_of(old) != name_of(new)) {
            call.renamed.insert(name_of(new));
        }
    }
}

fn string(literal: &Literal) -> Option<LitStr> {
    if let Lit::Str(text) = Lit::new(literal.clone()) { Some(text) } else { None }
}

/// That of the words and `::` that the tokens start with.
fn path_length(tokens: &[TokenTree]) -> usize {
    let mut length = 0;
    loop {
        let colons = if starts_with(&tokens[length..], [':', ':']) { 2 } else { 0 };
        let is_word = matches!(tokens.get(length + colons), Some(TokenTree::Ident(_)));
        if !is_word || length > 0 && colons == 0 {
            return length;
        }
        length += colons + 1;
    }
}
