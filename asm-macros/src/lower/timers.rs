//! The duration of a timer.

use syn::{Expr, parse_quote};

use super::typing::typed;
use super::{Lowering, Meaning};
use crate::model::Function;
use crate::syntax::Declaration;
use crate::tokens::name_of;

const FIXED: &str = "a timer's duration can use only its parameters and static symbols";

impl Lowering<'_> {
    pub fn timer(&mut self, index: usize, duration: &Expr) {
        let Declaration { name, parameters, .. } = &self.declarations[index];
        let Some(&(Meaning::External(external), _)) = self.vocabulary.get(&name_of(name)) else {
            return;
        };
        let (names, arguments): (Vec<_>, Vec<_>) =
            self.opaque_parameters(index).into_iter().unzip();
        let ty = parse_quote!(__asm::Duration);
        let body = self.inline(index, arguments, name.span(), |this| {
            // A parameter may be there only to tell timers apart.
            parameters.iter().for_each(|parameter| drop(this.resolve(&parameter.name)));
            this.term(duration)
        });
        let Some(body) = body.map(|body| typed(body, &ty)) else { return };
        self.forbid_query(&body, FIXED);
        let read = self.program.symbols_read(&body);
        if let Some(symbol) =
            read.into_iter().map(|id| &self.program.symbols[id]).find(|it| !it.is_static)
        {
            self.errors.over(duration, format!("{FIXED}; pass `{}` as an argument", symbol.name));
        }
        let parameters = names.into_iter().zip(parameters.iter().map(|it| it.ty.clone())).collect();
        let function = Function { name: name.clone(), parameters, given: Vec::new(), ty, body };
        self.program.delays.insert(external, function);
    }
}
