//! Queries, replies and events that are stored on their own.

use std::collections::BTreeMap;

use asm_runtime::{Machine, Parcel, RestoreError, RestoreErrorKind, Snapshot, asm};

asm! {
    #[asm(snapshot)]
    machine Old {
        dynamic notes: Vec<String> = Vec::new();
        #[allow(dead_code)]
        external price(item: String, sizes: BTreeMap<(u8, u8), f64>): Option<Option<u32>>;
        external log(line: String);
        on note(text: String, count: u8) { notes.push(format!("{count} {text}")); issue log(text); }
        on stop { halt := true; }
    }
}

asm! {
    #[asm(snapshot)]
    machine Edited {
        dynamic notes: Vec<String> = Vec::new();
        #[allow(dead_code)]
        external cost(item: String, sizes: BTreeMap<(u8, u8), f64>): u64;
        on remark(text: String, count: i64) { notes.push(format!("{count} {text}")); }
    }
}

fn price() -> OldQuery {
    OldQuery::Price("it's, [odd]".into(), [((1, 2), f64::INFINITY)].into())
}

/// A query, its reply and an event, which have been through two formats.
fn stored() -> [Parcel; 3] {
    let parcels = [
        Parcel::of_query::<Old>(&price()),
        Parcel::of_reply::<Old>(&OldReply::Price(Some(None))),
        Parcel::of_event::<Old>(&OldEvent::Note("a,b".into(), 2)),
    ];
    let json = serde_json::to_string(&parcels.map(Result::unwrap)).unwrap();
    let parcels: [Parcel; 3] = serde_json::from_str(&json).unwrap();
    postcard::from_bytes(&postcard::to_stdvec(&parcels).unwrap()).unwrap()
}

#[test]
fn each_comes_back_as_it_was() {
    let ([query, reply, event], mut machine) = (stored(), Machine::new(Old::new()));
    assert_eq!(query.to_query::<Old>(), Ok(price()));
    assert_eq!(reply.to_reply::<Old>(), Ok(OldReply::Price(Some(None))));
    assert_eq!(event.send_to(&mut machine), Ok(true));
    machine.send(OldEvent::Stop).unwrap();
    machine.run_with(|_| OldReply::Log).unwrap();
    assert_eq!(machine.state().notes, ["2 a,b"]);
    assert_eq!(event.send_to(&mut machine), Ok(false));
    assert_eq!(event.to_reply::<Old>().unwrap_err().kind(), RestoreErrorKind::Corrupt);
}

#[test]
fn after_an_edit_each_is_refused_until_it_is_migrated() {
    let ([query, reply, event], mut machine) = (stored(), Machine::new(Edited::new()));
    assert_eq!(query.to_query::<Edited>().unwrap_err().kind(), RestoreErrorKind::Symbol);
    let renamed = reply.migrate(|saved| (saved.rename("price", "cost"), Ok(())).1);
    assert_eq!(
        renamed.unwrap().unwrap().to_reply::<Edited>().unwrap_err().kind(),
        RestoreErrorKind::Symbol
    );
    assert_eq!(event.send_to(&mut machine).unwrap_err().kind(), RestoreErrorKind::Process);

    let upgrade = |saved: &mut Snapshot| -> Result<(), RestoreError> {
        saved.convert("price", |price: Option<Option<u32>>| {
            u64::from(price.flatten().unwrap_or(7))
        })?;
        saved.convert("note.count", |count: u8| -i64::from(count))?;
        saved.rename("price", "cost").rename("note", "remark").remove("log");
        Ok(())
    };
    let [query, reply, event] = stored().map(|parcel| parcel.migrate(upgrade).unwrap().unwrap());
    assert!(
        matches!(query.to_query::<Edited>(), Ok(EditedQuery::Cost(item, _)) if item == "it's, [odd]")
    );
    assert_eq!(reply.to_reply::<Edited>(), Ok(EditedReply::Cost(7)));
    assert_eq!(event.send_to(&mut machine), Ok(true));
    machine.run().unwrap();
    assert_eq!(machine.state().notes, ["-2 a,b"]);

    let removed = [
        Parcel::of_query::<Old>(&OldQuery::Log("x".into())),
        Parcel::of_reply::<Old>(&OldReply::Log),
    ];
    assert_eq!(removed.map(|parcel| parcel.unwrap().migrate(upgrade)), [Ok(None), Ok(None)]);
}
