//! What a hole may use: the names that Rust's borrow checker leaves it, and the jumps and pauses.

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Access {
    None,
    Read,
    Change,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Symbol,
    Variable,
    Reference,
}

/// A name at which a place starts.
#[derive(Clone, Copy)]
pub struct Root {
    pub name: &'static str,
    pub sort: &'static str,
    pub kind: Kind,
    pub access: Access,
}

#[derive(Clone)]
pub struct Scope {
    pub roots: Vec<Root>,
    /// The loops that a jump can leave, outermost first, with their labels.
    pub loops: Vec<Option<String>>,
    pub can_return: bool,
    pub can_pause: bool,
    /// Whether the body's result is a `Result`.
    pub is_fallible: bool,
    /// How many more forms can nest in a term.
    pub depth: usize,
}

impl Scope {
    pub fn bind(&mut self, root: Root) {
        self.roots.retain(|other| other.name != root.name);
        self.roots.push(root);
    }

    /// Binds a list such as `x:Int,y:&Int,r:!Int`.
    pub fn bind_all(&mut self, list: &'static str) {
        for (name, of) in list.split(',').filter_map(|binding| binding.split_once(':')) {
            let (kind, access) = match of.chars().next() {
                Some('&') => (Kind::Reference, Access::Read),
                Some('!') => (Kind::Reference, Access::Change),
                _ => (Kind::Variable, Access::Read),
            };
            self.bind(Root { name, sort: of.trim_start_matches(['&', '!']), kind, access });
        }
    }

    pub fn limit(&mut self, name: &str, most: Access) {
        for root in self.roots.iter_mut().filter(|root| root.name == name && root.access > most) {
            root.access = most;
        }
    }

    pub fn without_pauses(self) -> Self {
        Self { can_pause: false, ..self }
    }

    pub fn in_closure(self) -> Self {
        Self { loops: Vec::new(), can_return: false, can_pause: false, ..self }
    }
}
