//! The paper's clauses for terms and guards that hold queries. Generated code calls them.

pub mod asker;
pub mod instances;
pub mod quorum;
pub mod term;
