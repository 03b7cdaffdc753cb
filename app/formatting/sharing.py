"""What a reader of each kind of shared file can learn of single events."""

MODEL_GIVES_AWAY = (
    "A model file can give away each event's place and time. Share it only with those who may see the records."
)
PROJECT_GIVES_AWAY = "A project holds every event, with all its columns. Share it only with those who may see them."
EVENTS_GIVEN_AWAY = "With the events in the page, a reader can recover each one's place, to a pixel, and its frame."
PAGE_GIVES_AWAY = (
    "The page leaves the events out, though a lone peak of the rate can still show where and when one was."
)
LIST_GIVES_AWAY = "A report names places, with their counts. For records about people, choose a coarse scale."
