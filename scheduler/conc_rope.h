// A sequence that concatenates in O(log n) without copying: the Conc-tree rope of Prokopec's thesis
// (EPFL 2014, section 3.2), whose leaves are chunks.
//
// A rope is for one thread at a time. It has one owner and is consumed by Concatenate, so its nodes
// are relinked in place and need no reference counts. Append fills an open chunk, as the thesis's
// ConcBuffer does, and links a full one in by concatenation. That happens only once for each chunk,
// so the thesis's Append nodes are not needed.
//
// Invariant: the heights of a node's two children differ by at most one.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <span>
#include <utility>
#include <vector>

namespace coppice {

template <class T>
class ConcRope {
 public:
  size_t size() const { return (root_ ? root_->size : 0) + open_chunk_.size(); }
  int height() const { return root_ ? root_->height : 0; }

  void Append(T item) {
    open_chunk_.push_back(std::move(item));
    if (open_chunk_.size() == kChunkItems) CloseChunk();
  }

  static ConcRope Concatenate(ConcRope left, ConcRope right) {
    left.CloseChunk();
    right.root_ = Concat(std::move(left.root_), std::move(right.root_));
    return right;
  }

  // Returns all items in order, as chunks that are not empty. They last until the rope changes.
  std::vector<std::span<T>> Chunks() {
    CloseChunk();
    std::vector<std::span<T>> chunks;
    if (root_) CollectChunks(*root_, chunks);
    return chunks;
  }

 private:
  static constexpr size_t kChunkItems = 4096;

  struct Node;
  using Tree = std::unique_ptr<Node>;  // Null is the empty tree.

  // Either a chunk, which has height 0 and `items`, or an inner node, which has both children.
  struct Node {
    int height = 0;
    size_t size = 0;  // How many items are in it or below it.
    Tree left;
    Tree right;
    std::vector<T> items;
  };

  enum class Side { kLeft, kRight };

  // Moves the open chunk to the end of the tree.
  void CloseChunk() {
    if (open_chunk_.empty()) return;
    const size_t size = open_chunk_.size();
    Tree chunk =
        std::make_unique<Node>(Node{.size = size, .items = std::exchange(open_chunk_, {})});
    root_ = Concat(std::move(root_), std::move(chunk));
  }

  // Makes a parent for two trees whose heights differ by at most one.
  static Tree Link(Tree left, Tree right) {
    return std::make_unique<Node>(Node{.height = 1 + std::max(left->height, right->height),
                                       .size = left->size + right->size,
                                       .left = std::move(left),
                                       .right = std::move(right)});
  }

  // Joins two trees of any heights.
  static Tree Concat(Tree left, Tree right) {
    if (!left) return right;
    if (!right) return left;
    if (left->height > right->height + 1) {
      return ConcatUneven<Side::kLeft>(std::move(left), std::move(right));
    }
    if (right->height > left->height + 1) {
      return ConcatUneven<Side::kRight>(std::move(right), std::move(left));
    }
    return Link(std::move(left), std::move(right));
  }

  // The thesis's Figure 3.2, with its two mirror images written once. `tall` is on kTallSide, and
  // is at least two levels taller than `low`. "Inner" means towards `low`, and "outer" away from
  // it.
  template <Side kTallSide>
  static Tree ConcatUneven(Tree tall, Tree low) {
    constexpr auto kOuterChild = kTallSide == Side::kLeft ? &Node::left : &Node::right;
    constexpr auto kInnerChild = kTallSide == Side::kLeft ? &Node::right : &Node::left;
    const auto link = [](Tree outer, Tree inner) {
      if (kTallSide == Side::kRight) std::swap(outer, inner);
      return Link(std::move(outer), std::move(inner));
    };
    const auto concat = [](Tree outer, Tree inner) {
      if (kTallSide == Side::kRight) std::swap(outer, inner);
      return Concat(std::move(outer), std::move(inner));
    };

    Tree outer = std::move((*tall).*kOuterChild);
    Tree inner = std::move((*tall).*kInnerChild);
    if (outer->height >= inner->height) {
      return link(std::move(outer), concat(std::move(inner), std::move(low)));
    }

    // The inner child is the taller one, so it is taken apart too. That leaves three trees in a
    // row, and the middle one is paired with whichever neighbour keeps the result balanced.
    Tree middle = std::move((*inner).*kOuterChild);
    Tree joined = concat(std::move((*inner).*kInnerChild), std::move(low));
    const bool joined_is_lower_than_outer = joined->height == tall->height - 3;
    if (joined_is_lower_than_outer) {
      return link(std::move(outer), link(std::move(middle), std::move(joined)));
    }
    return link(link(std::move(outer), std::move(middle)), std::move(joined));
  }

  static void CollectChunks(Node& node, std::vector<std::span<T>>& chunks) {
    if (node.height == 0) {
      chunks.push_back(node.items);
      return;
    }
    CollectChunks(*node.left, chunks);
    CollectChunks(*node.right, chunks);
  }

  Tree root_;
  std::vector<T> open_chunk_;  // The last items, which are not in the tree yet.
};

}  // namespace coppice
