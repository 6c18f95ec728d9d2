"""The compiled loops. They work on arrays that the caller owns, and allocate nothing."""
