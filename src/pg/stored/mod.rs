//! Entry points for what lives in tables: named models, the trigger of `warp.attach`, and table jobs.

mod array;
mod attach;
mod batch;
mod catalog;
mod geometries;
mod locks;
mod measures;
mod named;
mod plan;
mod references;
mod spool;
mod tersely;

use super::call::Call;

/// State that lasts as long as the call site's plan. One function always asks for one type.
fn site_state<T: Default>(call: &Call) -> &T {
    // SAFETY: `fn_extra` is ours, and the state is dropped with the context that owns the record.
    unsafe {
        let record = (*call.0).flinfo;
        if (*record).fn_extra.is_null() {
            let mut context = pgrx::PgMemoryContexts::For((*record).fn_mcxt);
            (*record).fn_extra = context.leak_and_drop_on_delete(T::default()).cast();
        }
        &*(*record).fn_extra.cast()
    }
}

/// The members of a list of pointers.
///
/// # Safety
/// `list` is NULL, which is the empty list, or holds pointers to `T` and outlasts the iterator.
unsafe fn pointers<T>(list: *mut pgrx::pg_sys::List) -> impl Iterator<Item = *mut T> {
    // SAFETY: as above.
    unsafe {
        let length = list.as_ref().map_or(0, |list| list.length as usize);
        (0..length).map(move |position| (*(*list).elements.add(position)).ptr_value.cast())
    }
}
