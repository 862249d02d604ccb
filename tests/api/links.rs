//! A link where nothing routes it. The host's tests and those of `explore::System` route links.

use asm_runtime::explore::Explorer;
use asm_runtime::{Driver, DriverError, LinkError, LinkErrorKind, Machine, Route, Ticket, asm};

asm! {
    #[asm(snapshot)]
    machine Child {
        static item: u32;
        dynamic notes: Vec<String> = Vec::new();
        on note(text: String): usize { notes.push(text); notes.len() }
        on cancel { halt := true; }
        process main: u32 { 2 * item }
    }
}

type Linked<T> = Result<T, LinkError>;

asm! {
    #[asm(service, snapshot, derive(Hash))]
    machine Parent {
        static name: String;
        dynamic link: Option<Result<u32, LinkError>>;
        link child(item: u32): Result<u32, LinkError> = Route::run(format!("{name}/{item}"), Child::new(item + 1));
        link note(who: String, text: String): Linked<usize> =
            Route::call(who, ChildEvent::note(format!("{name}: {text}"))).or_start(Child::new(0));
        link stop(item: u32) = if item == 0 {
            Route::send::<Child>(&name, ChildEvent::Cancel)
        } else {
            Route::send::<Child>(item, ChildEvent::Cancel)
        };

        process main {
            link := child(1).await;
            if link == Some(Ok(0)) { let _ = note(name.clone(), "zero".into()).await; issue stop(1); }
        }
    }
}

fn parent() -> Parent {
    Parent::new("p".into())
}

#[test]
fn to_a_bare_machine_it_is_a_query_whose_error_can_be_saved() {
    let mut machine = Machine::new(parent());
    machine
        .run_with(|query| {
            assert_eq!(query, ParentQuery::Child(1));
            ParentReply::Child(Err(LinkErrorKind::Taken.into()))
        })
        .unwrap();
    let restored: Machine<Parent> =
        postcard::from_bytes(&postcard::to_allocvec(&machine).unwrap()).unwrap();
    assert_eq!(restored.into_state().link.unwrap().unwrap_err().kind(), LinkErrorKind::Taken);
}

#[test]
fn the_explorer_takes_its_replies_from_the_list() {
    let replies = |_: &_| {
        vec![ParentReply::Child(Ok(4)), ParentReply::Child(Err(LinkErrorKind::Halted.into()))]
    };
    Explorer::new(parent(), replies)
        .sometimes("it fails", |now| matches!(now.state().link, Some(Err(_))))
        .check()
        .assert_passed();
}

#[tokio::test]
async fn a_driver_asks_the_service_whose_default_says_why_it_fails() {
    struct Nothing;
    impl ParentService for Nothing {}
    let error = Driver::with_service(Machine::new(parent()), Nothing).run().await.unwrap_err();
    assert!(
        matches!(error, DriverError::Panicked { message, .. } if message.contains("`child` is a link"))
    );

    struct Mock;
    impl ParentService for Mock {
        async fn child(&self, _: Ticket, item: u32) -> Linked<u32> {
            Ok(item + 7)
        }
    }
    let mut driver = Driver::with_service(Machine::new(parent()), Mock);
    driver.run().await.unwrap();
    assert_eq!(driver.machine().state().link, Some(Ok(8)));
}
