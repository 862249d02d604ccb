//! The duration of a timer and the route of a link. Each is fixed by its query's arguments and the statics.

use syn::spanned::Spanned;
use syn::{Expr, Type, parse_quote, parse_quote_spanned};

use super::typing::typed;
use super::{Lowering, Meaning};
use crate::model::{ExternalId, Function};
use crate::syntax::Declaration;
use crate::tokens::{generated_at, name_of};

impl Lowering<'_> {
    pub fn timer(&mut self, index: usize, duration: &Expr) {
        let delay =
            self.fixed_term(index, "a timer's duration", duration, parse_quote!(__asm::Duration));
        self.program.delays.extend(delay);
    }

    pub fn link(&mut self, index: usize, reply: Option<&Type>, route: &Expr) {
        let span = generated_at(route.span());
        let link = match reply {
            Some(reply) => parse_quote_spanned!(span=> __asm::answered::<#reply, _>(#route)),
            None => parse_quote_spanned!(span=> __asm::unanswered(#route)),
        };
        let route = self.fixed_term(index, "a link's route", &link, parse_quote!(__asm::Link));
        self.program.routes.extend(route);
    }

    fn fixed_term(
        &mut self,
        index: usize,
        what: &str,
        term: &Expr,
        ty: Type,
    ) -> Option<(ExternalId, Function)> {
        let Declaration { name, parameters, .. } = &self.declarations[index];
        let &(Meaning::External(external), _) = self.vocabulary.get(&name_of(name))? else {
            return None;
        };
        let (names, arguments): (Vec<_>, Vec<_>) =
            self.opaque_parameters(index).into_iter().unzip();
        let body = self.inline(index, arguments, name.span(), |this| {
            // A parameter may be there only to tell queries apart.
            parameters.iter().for_each(|parameter| drop(this.resolve(&parameter.name)));
            this.term(term)
        });
        let body = typed(body?, &ty);
        let rule = format!("{what} can use only its parameters and static symbols");
        self.forbid_query(&body, &rule);
        let read = self.program.symbols_read(&body);
        if let Some(symbol) =
            read.into_iter().map(|id| &self.program.symbols[id]).find(|it| !it.is_static)
        {
            self.errors.over(term, format!("{rule}; pass `{}` as an argument", symbol.name));
        }
        let parameters = names.into_iter().zip(parameters.iter().map(|it| it.ty.clone())).collect();
        Some((external, Function { name: name.clone(), parameters, given: Vec::new(), ty, body }))
    }
}
