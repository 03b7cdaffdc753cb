"""Five tabs at once, 30 opened and closed, 5,000 frames and 20 refits, with the memory after each fifth.

A layer keeps its fits, so each refit is in a tab that is then closed or a layer that is then removed. Whatever memory
stays is a leak.
"""

import tempfile
from pathlib import Path

import psutil
from browsing import Tab, launch_chromium, serve
from playwright.sync_api import sync_playwright

from ._measure import row
from .reading import write

ROUNDS, TABS, VISITS, FRAMES, REFITS = 5, 5, 6, 1000, 4


def play(tabs):
    """Until the tabs have drawn another FRAMES between them."""
    target = FRAMES + sum(int(tab.state("drawn")) for tab in tabs)
    for tab in tabs:
        tab.button("Play").click()
    while sum(int(tab.state("drawn")) for tab in tabs) < target:
        tabs[0].page.wait_for_timeout(500)
    for tab in tabs:
        tab.button("Pause").click()


def refit(tab):
    tab.page.get_by_role("slider", name="Detail").press("ArrowLeft")
    with tab.new_scene():
        tab.button("Refit").click()


def megabytes(processes):
    return round(sum(process.memory_full_info().pss for process in processes) / 2**20)


def main():
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser, log, events = launch_chromium(playwright), Path(folder) / "log", Path(folder) / "simulated.csv"
        write(events, 3000)
        with log.open("w") as file, serve(events, log=file) as (url, server):
            tabs, errors = [Tab(browser, url) for _ in range(TABS)], []
            for tab in tabs:
                tab.choose("Speed", "60 frames/s")
            row("round", "server, MB", "browser, MB", "errors")
            for number in range(ROUNDS):
                for visit in range(VISITS):
                    visitor = Tab(browser, url)
                    if visit < REFITS // 2:
                        refit(visitor)
                    errors += visitor.errors
                    visitor.page.close()
                with tabs[number].new_scene():
                    tabs[number].layer_menu("Duplicate layer")
                for _ in range(REFITS // 2):
                    refit(tabs[number])
                with tabs[number].new_scene():
                    tabs[number].layer_menu("Remove layer")
                # Undo keeps the removed layer until this many more steps have been taken.
                for verb in ("Hide", "Show") * 10:
                    tabs[number].button(f"{verb} {events.name}").click()
                play(tabs)
                chromium = [child for child in psutil.Process().children(recursive=True) if "chrom" in child.name()]
                found = len(errors) + sum(len(tab.errors) for tab in tabs) + log.read_text().count("Traceback")
                row(number + 1, megabytes([psutil.Process(server.pid)]), megabytes(chromium), found)
            print(*errors, *(error for tab in tabs for error in tab.errors), log.read_text(), sep="\n")
