"""From a layer to arrays that are ready to show. Nothing here touches the window."""
