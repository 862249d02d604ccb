//! The texts by which a snapshot knows the branches that lead to a pause.

use crate::syntax::Way;

/// One of the branches around the statement that is being rewritten.
#[derive(Clone)]
pub struct Branch {
    /// Every release writes it so. A loop has none.
    pub released: Option<String>,
    /// The same with what that leaves out, such as an arm's guard.
    pub exact: String,
    /// The exact texts of the other branches of its `if`, `match` or `select`.
    pub rivals: Vec<String>,
}

impl Branch {
    pub fn alone(released: Option<String>, exact: String) -> Self {
        Self { released, exact, rivals: Vec::new() }
    }

    /// The branches of one decision, from the released and the exact text of each.
    pub fn all(texts: Vec<(String, String)>) -> impl Iterator<Item = Self> {
        let all: Vec<_> = texts.iter().map(|(_, exact)| exact.clone()).collect();
        texts.into_iter().map(move |(released, exact)| {
            let rivals = all.iter().filter(|other| **other != exact).cloned().collect();
            Self { released: Some(released), exact, rivals }
        })
    }
}

pub fn way(branches: &[Branch]) -> Way {
    let released: Vec<_> = branches.iter().filter_map(|it| it.released.as_deref()).collect();
    let exact: Vec<_> = branches.iter().map(|it| &*it.exact).collect();
    let rivals: Vec<_> = branches.iter().flat_map(|it| &it.rivals).map(String::as_str).collect();
    Way { released: released.join("; "), exact: exact.join("; "), rivals: rivals.join("\n") }
}
